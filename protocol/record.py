"""The base of the settings that are read from a file or the wire."""

from typing import Annotated

from msgspec import Meta, Struct

Milliseconds = Annotated[float, Meta(ge=0.001, le=1e9)]


class Record(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Checked once, when it is read from a file or the wire, and trusted from then on."""
