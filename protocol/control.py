"""What a user may ask a running cell to do, and the base station's reply."""

from typing import Annotated, Literal

from msgspec import Meta

from protocol.messages import Control
from protocol.scenario import MAX_UES

MAX_SETTINGS, MAX_SETTING_LENGTH = 100, 1_000
NO_CONTROL = (
    "this cell lets no watcher pause or change it; start `slotbid run` or `slotbid bs` with "
    "--control, or use its own dashboard"
)
RUN_HAS_ENDED = "the run has ended; make the change earlier"
PaceAction = Literal["toggle", "step", "faster", "slower"]
_Text = Annotated[str, Meta(max_length=MAX_SETTING_LENGTH)]


class Command(Control, frozen=True, kw_only=True):
    """Only the dashboard of the cell's own launcher has a `token`. Others need `--control`."""

    token: Annotated[bytes, Meta(max_length=32)] = b""


class Pace(Command, frozen=True, kw_only=True):
    """`toggle` pauses a running cell and resumes a paused one. `step` pauses one too, or lets
    it run one more slot."""

    action: PaceAction


class Set(Command, frozen=True, kw_only=True):
    """Scenario keys and their values, both as text in the way of `--set`."""

    settings: Annotated[dict[_Text, _Text], Meta(min_length=1, max_length=MAX_SETTINGS)]


class Adjust(Command, frozen=True, kw_only=True):
    """Multiplies a group's load, adds to its mean gain, and adds UEs to it or takes some out."""

    group: Annotated[int, Meta(ge=0)]
    load_factor: Annotated[float, Meta(ge=0.001, le=1_000)] = 1.0
    gain_db: Annotated[float, Meta(ge=-100, le=100)] = 0.0
    added_ues: Annotated[int, Meta(ge=-MAX_UES, le=MAX_UES)] = 0


class Reply(Control, frozen=True, kw_only=True):
    """What a command has done, or why it was refused. The text may be empty."""

    is_done: bool
    text: str
