import signal

import pytest
from hypothesis import HealthCheck, settings

from tests.commands import Commands
from tests.terminal import Shell

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
# Started in the background, pytest would hand an ignored Ctrl-C on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked `long_after_first`, `make test` runs only the first case."""
    seen = set()
    for item in items:
        if item.get_closest_marker("long_after_first"):
            if item.function in seen:
                item.add_marker(pytest.mark.long)
            seen.add(item.function)


@pytest.fixture(autouse=True)
def own_list_of_cells(tmp_path_factory, monkeypatch):
    """So that no test finds the cell of another, or of the user."""
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path_factory.mktemp("run")))


@pytest.fixture
def slotbid(tmp_path):
    """Runs the real command in an empty folder, and ends whatever is left of it."""
    commands = Commands(tmp_path)
    yield commands
    commands.close()


@pytest.fixture
def shell(tmp_path):
    """A terminal, in the same folder as the commands of `slotbid`."""
    shell = Shell(tmp_path)
    yield shell
    shell.close()
