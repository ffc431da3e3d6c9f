"""The notes that only a study can make, and how the notes of many rows are told together."""

from collections.abc import Callable, Hashable, Iterable

from deploy.scenario.notes import Note, NoteWithAdvice
from deploy.studies.rows import Row
from deploy.studies.tuning.axes import is_baseline
from deploy.studies.tuning.search import Tuning
from protocol.scenario import CellSettings, Scenario


class NoSettingMet(Note, frozen=True):
    def sentence(self) -> str:
        return "No setting that was tried met every target; this one missed by least."


class Untuned(NoteWithAdvice, frozen=True):
    def finding(self) -> str:
        return "It is untuned, and may use the full peak power."

    def advice(self) -> str:
        return "Before you compare its power with another's, run it with --tuned."


class QuicklyTuned(NoteWithAdvice, frozen=True):
    def finding(self) -> str:
        return "Only its power cap and its rates were tuned."

    def advice(self) -> str:
        return "--tuned searches its other settings too, and may find less power."


def tuning_notes(cell: CellSettings, tuning: Tuning) -> list[Note]:
    """A baseline that has not had the full search says so."""
    if tuning == "full" or not is_baseline(cell):
        return []
    return [QuicklyTuned() if tuning == "quick" else Untuned()]


class CapTooLow(Note, frozen=True):
    def sentence(self) -> str:
        return "The power is below the floor because this cap cannot carry the load."


class FixedStart(Note, frozen=True):
    def sentence(self) -> str:
        return (
            'No seed moves a trace with start = "spread", so the intervals leave its variation '
            "out, and any tuning has seen the same data."
        )


def has_fixed_start(setup: Scenario) -> bool:
    return any(model.start == "spread" for group in setup.group for model in group.traces)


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


def labelled_notes(
    rows: Iterable[Row], label: Callable[[Row], str], with_advice: bool = True
) -> list[str]:
    """The rows' notes, each after the labels of the rows for which it reads just so.

    Of one label's notes that differ only in figures, as its seeds' do, the first stands.
    """
    rows = [row for row in rows if not row.get("failure")]
    firsts: dict[tuple[str, Hashable], str] = {}
    for row in rows:
        for note in row["notes"]:
            if sentence := note.sentence() if with_advice else note.finding():
                firsts.setdefault((label(row), note.topic()), sentence)
    labels_by_sentence: dict[str, list[str]] = {}
    for name, sentence in dict.fromkeys((name, text) for (name, _), text in firsts.items()):
        labels_by_sentence.setdefault(sentence, []).append(name)
    all_labels = len({label(row) for row in rows})
    return [
        sentence if 1 < len(labels) == all_labels else f"{'; '.join(labels)}: {sentence}"
        for sentence, labels in labels_by_sentence.items()
    ]
