"""Notes: what a result points out to its user."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable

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


class Remark(Note, frozen=True):
    """A note that no seed changes, such as one on a scenario. So it needs nothing but its words."""

    text: str
    in_plots: str = ""  # if that differs

    @classmethod
    def with_advice(cls, finding: str, advice: str) -> "Remark":
        return cls(f"{finding} {advice}", finding)

    def sentence(self) -> str:
        return self.text

    def finding(self) -> str:
        return self.in_plots or self.text


class CapacityRemark(Remark, frozen=True):
    """It holds only until a user changes the running cell."""


# A note can be sent to another process only as one of a union of kinds.
ScenarioNote = Remark | CapacityRemark


def sentences(notes: Iterable[Note]) -> list[str]:
    return [note.sentence() for note in notes]
