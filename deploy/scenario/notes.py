"""What a note is, and the notes that can be made about a scenario before it runs."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable
from pathlib import Path

from msgspec import Struct
from msgspec.structs import astuple


class Note(Struct, frozen=True, tag=True):
    """Something that the user should know: a kind and its figures. No code reads its sentence."""

    @abstractmethod
    def sentence(self) -> str: ...

    def finding(self) -> str:
        """The sentence without any advice for the command line, as a plot has it."""
        return self.sentence()

    def topic(self) -> Hashable:
        """Equal for two notes that differ only in their figures."""
        words = [value for value in astuple(self) if isinstance(value, str | bool)]
        parts = [value.topic() for value in astuple(self) if isinstance(value, Note)]
        return type(self), *words, *parts


class NoteWithAdvice(Note, frozen=True):
    @abstractmethod
    def finding(self) -> str: ...

    @abstractmethod
    def advice(self) -> str: ...

    def sentence(self) -> str:
        return f"{self.finding()} {self.advice()}".strip()


def sentences(notes: Iterable[Note]) -> list[str]:
    return [note.sentence() for note in notes]


class OtherEncoding(Note, frozen=True):
    path: str
    encoding: str

    def sentence(self) -> str:
        return f"{self.path} is not UTF-8, and was read as {self.encoding}."


class EmptyFile(Note, frozen=True):
    path: str

    def sentence(self) -> str:
        return f"{self.path} is empty, so this is the default cell."


class LearnerUnused(Note, frozen=True):
    asked: str
    used: str

    def sentence(self) -> str:
        return f"This policy decides alone, so its UEs run {self.used}, not {self.asked}."


class PriceForPds(Note, frozen=True):
    def sentence(self) -> str:
        return "The learner pds needs a channel state in every slot, so price takes its place."


class NoLearnerWithBsr(Note, frozen=True):
    def sentence(self) -> str:
        return (
            "A buffer status report gives only the queue, so the UEs run greedy, and learn nothing."
        )


class OtherSignalling(Note, frozen=True):
    scheme: str

    def sentence(self) -> str:
        return f"It cannot work with the scenario's signalling, and ran with {self.scheme}."


class ReportTimingUnused(NoteWithAdvice, frozen=True):
    def finding(self) -> str:
        return (
            "With a bid in every slot, cell.report_delay_slots is 0 and cell.report_period_slots "
            "is 1."
        )

    def advice(self) -> str:
        return "Other values need --signalling standing or bsr."


class BsrTimersUnused(NoteWithAdvice, frozen=True):
    def finding(self) -> str:
        return "The timers of buffer status reports and requests have no effect here."

    def advice(self) -> str:
        return "They act only with --signalling bsr."


class TargetTakenByDelay(Note, frozen=True):
    group: str
    target_ms: float
    wait_ms: float
    is_out_of_reach: bool

    def sentence(self) -> str:
        effect = "puts" if self.is_out_of_reach else "may put"
        return (
            f"A packet waits about {self.wait_ms:.4g} ms for its report to take effect, which "
            f"{effect} the {self.target_ms:g} ms target of group {self.group} out of reach."
        )


class LoadShared(Note, frozen=True):
    ues: int
    packets_per_ms: float

    def sentence(self) -> str:
        return (
            f"The {self.ues} UEs share the default cell's load: "
            f"{self.packets_per_ms:.3g} packets/ms each."
        )


class GroupsResized(Note, frozen=True):
    counts: tuple[int, ...]

    def sentence(self) -> str:
        return f"The groups now have {', '.join(map(str, self.counts))} UEs."


class ProcessesShared(Note, frozen=True):
    ues: int
    processes: int

    def sentence(self) -> str:
        return f"The {self.ues} UEs share {self.processes} processes; --processes changes that."


class TraceRemark(Note, frozen=True):
    """What the reader of a trace file left out or assumed, as `slotbid trace` says it too."""

    file: str
    remark: str  # any remedy follows a semicolon

    def sentence(self) -> str:
        return f"{self.file}: {self.remark}."

    def finding(self) -> str:
        return f"{Path(self.file).name}: {self.remark.partition('; ')[0]}."


class MarginUnused(Note, frozen=True):
    def sentence(self) -> str:
        return "No transmission can fail, so cell.margin_db only costs power. Set cell.errors too."


class FeedbackHarmless(Note, frozen=True):
    def sentence(self) -> str:
        return "With cell.errors false, cell.feedback_slots only shifts the channel in time."


class IdleSubbands(Note, frozen=True):
    def sentence(self) -> str:
        return "A UE sends in one sub-band at most, so some are always idle. Lower cell.subbands."


class ChangeAfterEnd(Note, frozen=True):
    group: str
    slot: int

    def sentence(self) -> str:
        return f"The run ends before the change of group {self.group} at slot {self.slot:,}."


class ProfileUnused(Note, frozen=True):
    group: str

    def sentence(self) -> str:
        return f"Group {self.group}'s profile has no effect on one band. Set cell.subbands."


class StatesReplaced(Note, frozen=True):
    def sentence(self) -> str:
        return "The fitted quantizer takes the place of cell.states_db and cell.edges_db."


class TracePartlyPlayed(NoteWithAdvice, frozen=True):
    file: str
    share: float
    slots_needed: int

    def finding(self) -> str:
        return f"The run has the longest default length, and plays {self.share:.1%} of {self.file}."

    def advice(self) -> str:
        return f"--slots {self.slots_needed} plays all of it."


class AboveCapacity(Note, frozen=True):
    """In fragments a slot."""

    load: float
    capacity: float

    def sentence(self) -> str:
        return (
            f"The load, {self.load:.3g} fragments a slot, is above the cell's capacity for this "
            f"mix of UEs, {round(self.capacity, 6):.3g}, so queues will grow. Lower the load, or "
            "raise cell.peak_power_w, cell.bandwidth_mhz or cell.rates."
        )


class PeriodAboveCapacity(Note, frozen=True):
    first_slot: int
    end_slot: int
    share: float
    other_periods: int

    def sentence(self) -> str:
        times = f"{self.share:.3g} times" if self.share < 1_000 else "far above"
        others = f", as in {self.other_periods} more periods" if self.other_periods else ""
        return (
            f"From slot {self.first_slot:,} to {self.end_slot:,} the load is {times} the cell's "
            f"capacity, so queues will grow meanwhile{others}."
        )


class NearCapacity(Note, frozen=True):
    share: float

    def sentence(self) -> str:
        return f"The load is {self.share:.0%} of the cell's capacity: targets may be out of reach."


CapacityNote = AboveCapacity | PeriodAboveCapacity | NearCapacity
# A note can be sent to another process only as one of a union of kinds.
ScenarioNote = (
    OtherEncoding
    | EmptyFile
    | LearnerUnused
    | PriceForPds
    | NoLearnerWithBsr
    | OtherSignalling
    | ReportTimingUnused
    | BsrTimersUnused
    | TargetTakenByDelay
    | LoadShared
    | GroupsResized
    | ProcessesShared
    | TraceRemark
    | MarginUnused
    | FeedbackHarmless
    | IdleSubbands
    | ChangeAfterEnd
    | ProfileUnused
    | StatesReplaced
    | TracePartlyPlayed
    | CapacityNote
)
