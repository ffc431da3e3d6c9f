"""A disk that fills leaves no part of a file or of a row."""

import contextlib
import resource

import pytest

from deploy import api
from deploy.results.whole_files import append_whole, replace_whole


@contextlib.contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_files_are_replaced_together_or_not_at_all(tmp_path):
    small, large = tmp_path / "small", tmp_path / "large"
    replace_whole({small: b"old"})
    with pytest.raises(OSError, match="large'"), room_for(10):
        replace_whole({small: b"new", large: bytes(11)})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == {small: b"old"}


def test_rows_that_do_not_fit_are_left_out_whole(tmp_path):
    path = tmp_path / "rows.csv"
    append_whole(path, b"1,2\n")
    with pytest.raises(OSError, match="rows"), room_for(10):
        append_whole(path, b"3,4\n5,6\n")
    assert path.read_bytes() == b"1,2\n"


def test_a_record_that_has_no_room_to_begin_leaves_no_folder(tmp_path):
    with pytest.raises(api.RunError, match=r"summary\.json"), room_for(4_000):
        api.run(slots=100, out=tmp_path / "record")
    assert not any(tmp_path.iterdir())
