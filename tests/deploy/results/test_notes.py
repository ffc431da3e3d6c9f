"""A study groups its runs' notes by their topics, without reading their sentences."""

from deploy.studies.engine.table import Table
from protocol.notes import Note


def lines(**notes):
    rows = [{"label": label, "notes": own} for label, own in notes.items()]
    return Table(rows, lambda row: row["label"]).notes()


def test_each_scheduler_keeps_its_own_figures():
    high, higher = [Note("96 %", topic="load")], [Note("99 %", topic="load")]
    assert lines(a=high, b=higher, c=high) == ["a; c: 96 %", "b: 99 %"]
    assert lines(a=high, b=high) == ["96 %"]


def test_of_one_schedulers_seeds_the_first_note_on_each_topic_stands():
    notes = [Note("x 1", topic="x"), Note("y 1", topic="y"), Note("x 2", topic="x")]
    assert lines(a=notes) == ["a: x 1", "a: y 1"]
