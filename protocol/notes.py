"""What a result points out to its user."""

from collections.abc import Iterable

from msgspec import Struct


class Note(Struct, frozen=True):
    """Code tells notes apart by their `topic`, and never by their words."""

    finding: str
    advice: str = ""  # for the command line
    # Equal for notes that differ only in their figures, as those of several seeds do.
    topic: str = ""
    brief: str = ""  # for a plot, which otherwise has the finding

    def sentence(self) -> str:
        return f"{self.finding} {self.advice}".strip()


def sentences(notes: Iterable[Note]) -> list[str]:
    return [note.sentence() for note in notes]
