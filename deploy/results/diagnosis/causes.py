"""The causes of a missed delay target, each with the options that remove it."""

from basestation.statistics.verdicts import MET_WITHIN
from deploy.scenario.notes import Note
from protocol.text import id_ranges


class Remedy(Note, frozen=True):
    """Options to run with. What is None stays as it is."""

    key: str | None = None
    value: int | float = 0
    learner: str | None = None
    policy: str | None = None
    group: int | None = None  # the one group whose key it is
    signalling: str | None = None

    def sentence(self) -> str:
        value = f"{self.value:g}" if isinstance(self.value, float) else self.value
        key = self.key if self.group is None else f"group.{self.group}.{self.key}"
        options = [
            self.key and f"--set {key}={value}",
            self.signalling and f"--signalling {self.signalling}",
            self.learner and f"--learner {self.learner}",
            self.policy and f"--policy {self.policy}",
        ]
        return " ".join(filter(None, options))


class NoRateAllowed(Note, frozen=True):
    remedy: Remedy

    def sentence(self) -> str:
        return (
            "The peak power allows some UEs no rate at all, so no scheduler can help. "
            f"Use {self.remedy.sentence()}."
        )


class Overload(Note, frozen=True):
    capacity_share: float
    traffic_percent: float
    remedy: Remedy

    def sentence(self) -> str:
        also = "" if self.remedy == Remedy() else f", and use {self.remedy.sentence()}"
        return (
            f"The load is {self.capacity_share:.3g} times the cell's capacity, so no scheduler can "
            f"help. Lower every group's traffic to {self.traffic_percent:.2g} % of what it is"
            f"{also}."
        )


class WasLost(Note, frozen=True):
    ue: int
    slots: int

    def sentence(self) -> str:
        return (
            f"UE {self.ue} was lost for {self.slots:,} slots, in which its packets waited. Run it "
            "again without the fault, or in lockstep with a --lost-after that outlasts it."
        )


class LateSlots(Note, frozen=True):
    slots: int

    def sentence(self) -> str:
        return f"{self.slots:,} slots were late or skipped. Use --paced in place of --realtime."


class SlowNetwork(Note, frozen=True):
    def sentence(self) -> str:
        return "Answers came too late because of the round trip. Use a remedy for that, as above."


class WaitsForReports(Note, frozen=True):
    wait_ms: float
    remedy: Remedy

    def sentence(self) -> str:
        return (
            f"A packet waits about {self.wait_ms:.4g} ms for its report to take effect. Lower "
            f"cell.report_delay_slots or cell.report_period_slots, or use {self.remedy.sentence()}."
        )


class OfferedTooMuch(Note, frozen=True):
    filled_buffer: bool
    remedy: Remedy

    def sentence(self) -> str:
        filled = ", and filled its buffer" if self.filled_buffer else ""
        return (
            f"It offered more than the cell could carry within the target{filled}. "
            f"Send less, or use {self.remedy.sentence()}."
        )


class TooManyUes(Note, frozen=True):
    turns_per_slot: float
    remedy: Remedy

    def sentence(self) -> str:
        return (
            "There are too many UEs for the slots: their targets need "
            f"{self.turns_per_slot:.2g} times as many turns to send as the cell has, so no "
            f"scheduler can help. Use {self.remedy.sentence()}."
        )


class MissesAlone(Note, frozen=True):
    """Even with the cell to itself, the UE would miss its target."""

    ue: int
    least_ms: float
    in_fade: bool
    remedy: Remedy

    def sentence(self) -> str:
        cause = "The target is below the least possible delay."
        if self.in_fade:
            cause = "The peak power capped its bids in a fade."
        return (
            f"{cause} Alone in the cell at peak power, UE {self.ue} would have "
            f"{self.least_ms:.3g} ms, so no scheduler can help. Use {self.remedy.sentence()}."
        )


class NoCredit(Note, frozen=True):
    remedy: Remedy

    def sentence(self) -> str:
        return f"This scheduler keeps no delay credit. Use {self.remedy.sentence()}."


class OutbidInFade(Note, frozen=True):
    remedy: Remedy

    def sentence(self) -> str:
        return (
            "The peak power capped its bids in a fade, and others outbid it. "
            f"Use {self.remedy.sentence()}."
        )


class OutbidWithShortQueue(Note, frozen=True):
    remedy: Remedy

    def sentence(self) -> str:
        return (
            f"Its short queue capped its bids, and others outbid it. Use {self.remedy.sentence()}."
        )


class MissesBesideOthers(Note, frozen=True):
    ue: int
    delay_ms: float
    remedy: Remedy

    def sentence(self) -> str:
        return (
            "The target is below the least delay that the cell could give beside its other UEs: "
            f"UE {self.ue} had {self.delay_ms:.3g} ms while it bid all that it could. "
            f"Use {self.remedy.sentence()}."
        )


class NotExamined(Note, frozen=True):
    def sentence(self) -> str:
        return "Mend the causes above first."


Cause = (
    NoRateAllowed
    | Overload
    | WasLost
    | LateSlots
    | SlowNetwork
    | WaitsForReports
    | OfferedTooMuch
    | TooManyUes
    | MissesAlone
    | NoCredit
    | OutbidInFade
    | OutbidWithShortQueue
    | MissesBesideOthers
    | NotExamined
)


class TargetMissed(Note, frozen=True):
    ues: tuple[int, ...]
    cause: Cause

    def sentence(self) -> str:
        return (
            f"UE {id_ranges(self.ues)} missed the delay target by more than {MET_WITHIN - 1:.0%}. "
            f"{self.cause.sentence()}"
        )
