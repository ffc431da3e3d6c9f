"""Notes as records: they cross processes whole, and are grouped without reading their sentences."""

from typing import get_args

import msgspec
import pytest
from deploy.studies.batch.point import decode_result
from deploy.studies.notes import labelled_notes
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy.results.diagnosis.result import Result, RunNote
from deploy.scenario.notes import ChangeAfterEnd, NearCapacity, Note


def any_value(kind):
    if kind is float:
        return st.floats(1e-9, 1e9)
    if kind is int:
        return st.integers(0, 10**9)
    if kind == tuple[int, ...]:
        return st.lists(any_value(int), max_size=5).map(tuple)
    if get_args(kind):
        return st.one_of(*map(any_value, get_args(kind)))
    if issubclass(kind, Note):
        fields = msgspec.structs.fields(kind)
        return st.builds(kind, **{field.name: any_value(field.type) for field in fields})
    return st.from_type(kind)


@pytest.mark.parametrize("kind", get_args(RunNote), ids=lambda kind: kind.__name__)
@settings(max_examples=10)
@given(data=st.data())
def test_a_note_reads_the_same_after_it_has_come_from_a_worker(kind, data):
    note = data.draw(any_value(kind))
    (back,) = decode_result(msgspec.json.encode(Result({}, (note,)))).notes
    assert (back, back.sentence()) == (note, note.sentence())


def lines(**notes):
    rows = [{"label": label, "notes": [note]} for label, note in notes.items()]
    return labelled_notes(rows, lambda row: row["label"])


def test_each_scheduler_keeps_its_own_figures():
    high, higher = NearCapacity(0.96), NearCapacity(0.99)
    assert lines(a=high, b=higher, c=high) == [
        f"a; c: {high.sentence()}",
        f"b: {higher.sentence()}",
    ]
    assert lines(a=high, b=high) == [high.sentence()]


def test_of_one_schedulers_seeds_the_first_note_on_each_group_stands():
    notes = [ChangeAfterEnd("x", 1), ChangeAfterEnd("y", 1), ChangeAfterEnd("x", 2)]
    told = labelled_notes([{"notes": notes}], lambda row: "a")
    assert told == [f"a: {note.sentence()}" for note in notes[:2]]
