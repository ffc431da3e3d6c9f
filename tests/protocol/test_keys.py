import socket

import pytest
import tomli_w

from protocol.errors import InputError
from protocol.keys import bind_address, read_keys
from protocol.transport import new_key_pair


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1"])
def test_an_address_beyond_loopback_needs_keys_or_consent(host):
    with pytest.raises(InputError, match=r"--keys .* --insecure"):
        bind_address(f"tcp://{host}:5555", protected=False)
    assert bind_address(f"tcp://{host}:5555", protected=True) == f"tcp://{host}:5555"


@pytest.mark.parametrize(
    "address", ["127.0.0.1:5555", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "tcp://a..b:1"]
)
def test_a_misspelt_address_is_shown_the_right_form(address):
    with pytest.raises(InputError, match="write it like"):
        bind_address(address, protected=True)


def key_file(folder, **changes):
    public, secret = new_key_pair()
    keys = {"public": public, "secret": secret, "peers": [public]} | changes
    (path := folder / "a.key").write_text(tomli_w.dumps(keys))
    return path


@pytest.mark.parametrize("field", ["public", "secret", "peers"])
@pytest.mark.parametrize("key", ["#" + "0" * 39, "0" * 35 + "%nSc1", "~" * 40, "0" * 45, "", 7])
def test_a_key_that_is_not_32_bytes_of_z85_is_refused(tmp_path, field, key):
    with pytest.raises(InputError, match=r"a\.key .* keygen"):
        read_keys(key_file(tmp_path, **{field: ["1" * 40, key] if field == "peers" else key}))


def test_the_largest_key_is_read(tmp_path):
    assert read_keys(key_file(tmp_path, secret="%nSc0" * 8)).secret == "%nSc0" * 8


@pytest.mark.parametrize(
    "data",
    [b"", b"\xff\xfe", b"peers = " + b"[" * 5_000, b"a." * 200_000 + b"a = 1"],
    ids=["empty", "binary", "nested", "dotted"],
)
def test_a_file_that_holds_no_keys_is_refused(tmp_path, data):
    (tmp_path / "a.key").write_bytes(data)
    with pytest.raises(InputError, match="is not a key file"):
        read_keys(tmp_path / "a.key")


def test_an_address_keeps_its_zone():
    zone = socket.if_nameindex()[0][1]
    assert bind_address(f"tcp://[fe80::1%{zone}]:1", protected=True) == f"tcp://[fe80::1%{zone}]:1"
