"""Streams that an earlier program has left non-blocking."""

import os
import select
import subprocess
import sys

from tests.commands import ROOT, wait_for

PROGRAM = """
from deploy.results import output
output.harden_streams()
output.divert_stdout()
print("x" * 300_000, file=output.results())
print("y" * 300_000)
"""


def test_a_slow_reader_of_a_non_blocking_pipe_gets_everything():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    command = [sys.executable, "-c", PROGRAM]
    with subprocess.Popen(command, stdout=writing, stderr=writing, cwd=ROOT) as program:
        wait_for(lambda: not select.select([], [writing], [], 0)[1])  # until the pipe is full
        assert not os.get_blocking(writing)
        os.close(writing)
        with os.fdopen(reading, "rb") as pipe:
            lines = pipe.read().split()
    assert (program.returncode, list(map(len, lines))) == (0, [300_000, 300_000])
