import pytest


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Writes a trace under one name, since a file is known by its content."""
    path = tmp_path_factory.mktemp("traces") / "t.csv"

    def save(data):
        path.unlink(missing_ok=True)
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return str(path)

    return save
