import pytest

from protocol.errors import InputError
from protocol.keys import bind_address


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1"])
def test_an_address_beyond_loopback_needs_keys_or_consent(host):
    with pytest.raises(InputError, match=r"--keys .* --insecure"):
        bind_address(f"tcp://{host}:5555", protected=False)
    assert bind_address(f"tcp://{host}:5555", protected=True) == f"tcp://{host}:5555"


@pytest.mark.parametrize("address", ["127.0.0.1:5555", "tcp://127.0.0.1", "tcp://127.0.0.1:70000"])
def test_a_misspelt_address_is_shown_the_right_form(address):
    with pytest.raises(InputError, match="write it like"):
        bind_address(address, protected=True)
