"""Notes as records: they cross processes whole, and are grouped without reading their sentences."""

from typing import get_args

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy.results.diagnosis.causes import NoCredit, Remedy, TargetMissed, WasLost
from deploy.results.diagnosis.result import Result, RunNote
from deploy.scenario.notes import NearCapacity, Note, ProfileUnused
from deploy.studies.batch.point import decode_result
from deploy.studies.notes import labelled_notes


def any_value(kind):
    if kind is float:
        return st.floats(0, 1e9)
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


def test_notes_that_differ_only_in_figures_stand_once():
    assert lines(a=NearCapacity(0.96), b=NearCapacity(0.99)) == [
        "a: The load is 96% of the cell's capacity: targets may be out of reach. Likewise: b."
    ]
    assert lines(a=NearCapacity(0.96), b=NearCapacity(0.96)) == [NearCapacity(0.96).sentence()]


def test_notes_with_another_cause_remedy_or_group_stand_apart():
    causes = [WasLost(0, 9), NoCredit(Remedy(learner="pds")), NoCredit(Remedy(policy="net-value"))]
    a, b, c = (TargetMissed((0,), cause) for cause in causes)
    assert len(lines(a=a, b=b, c=c)) == 3
    assert len(lines(a=ProfileUnused("floor 1"), b=ProfileUnused("floor 2"))) == 2
