"""`slotbid keygen`, on keys that exist."""

import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from deploy.cli.main import main
from protocol.errors import InputError
from protocol.keys import read_keys


def keygen(folder, *clients):
    main(["keygen", str(folder), *(f"--client={name}" for name in clients)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_client_is_added_and_every_key_is_kept(tmp_path, capsys):
    keygen(tmp_path, "a")
    assert capsys.readouterr().err == ""
    server_file = tmp_path / "server.key"
    before, a_file = read_keys(server_file), contents(tmp_path)["a.key"]
    owner = 65_534 if os.geteuid() == 0 else os.getuid()
    os.chown(server_file, owner, -1)
    server_file.chmod(0o640)
    keygen(tmp_path, "b", "c", "b")
    assert "restart" in capsys.readouterr().err
    server, *clients = (read_keys(tmp_path / f"{name}.key") for name in ("server", *"abc"))
    assert (server.public, server.secret) == (before.public, before.secret)
    assert server.peers == tuple(client.public for client in clients)
    assert {client.peers for client in clients} == {(server.public,)}
    assert contents(tmp_path)["a.key"] == a_file
    assert (server_file.stat().st_uid, stat.S_IMODE(server_file.stat().st_mode)) == (owner, 0o640)
    assert stat.S_IMODE((tmp_path / "b.key").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("clients", "server_text"), [((), None), (("new", "client"), None), (("new",), "damaged")]
)
def test_a_refusal_changes_no_file(tmp_path, clients, server_text):
    keygen(tmp_path)
    if server_text:
        (tmp_path / "server.key").write_text(server_text)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"\.key"):
        keygen(tmp_path, *clients)
    assert contents(tmp_path) == before


def test_clients_that_are_added_at_once_are_all_admitted(tmp_path):
    names = [f"host{number}" for number in range(8)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: keygen(tmp_path, name), names))
    publics = {read_keys(tmp_path / f"{name}.key").public for name in names}
    assert set(read_keys(tmp_path / "server.key").peers) == publics
