"""The notes that only a study can make, and how the notes of many rows are told together."""

from collections.abc import Callable, Hashable, Iterable

from deploy.scenario.notes import Note
from deploy.studies.rows import Row


class NoSettingMet(Note, frozen=True):
    def sentence(self) -> str:
        return "No setting that was tried met every target; this one missed by least."


class CapTooLow(Note, frozen=True):
    def sentence(self) -> str:
        return "The power is below the floor because this cap cannot carry the load."


class NoOptimum(Note, frozen=True):
    reason: str

    def sentence(self) -> str:
        return f"The optimum is left out: {self.reason}."


class OptimumUnsolved(Note, frozen=True):
    delay_ms: float

    def sentence(self) -> str:
        return f"The optimum at {self.delay_ms:g} ms is out of reach, or too large to solve."


class OptimumOverFragments(Note, frozen=True):
    def sentence(self) -> str:
        return (
            "Its delay is the mean over fragments, and the schedulers' is the mean over packets. "
            "With a fixed packet_bits both are the packets'."
        )


def labelled_notes(rows: Iterable[Row], label: Callable[[Row], str]) -> list[str]:
    """The rows' notes, each after its row's label. Those that differ only in figures stand once."""
    rows = [row for row in rows if not row.get("failure")]
    labels = {label(row) for row in rows}
    topics: dict[Hashable, dict[str, str]] = {}
    for row in rows:
        for note in row["notes"]:
            topics.setdefault(note.topic(), {}).setdefault(label(row), note.sentence())
    lines = []
    for by_label in topics.values():
        first, *others = by_label
        if others and by_label.keys() == labels and len(set(by_label.values())) == 1:
            lines.append(by_label[first])
        elif others:
            lines.append(f"{first}: {by_label[first]} Likewise: {'; '.join(others)}.")
        else:
            lines.append(f"{first}: {by_label[first]}")
    return lines
