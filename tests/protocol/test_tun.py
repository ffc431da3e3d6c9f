"""The numbers are TUNSETIFF as each machine's kernel headers define it."""

import pytest

from protocol import tun


@pytest.mark.parametrize(
    ("machine", "number"),
    [
        ("x86_64", 0x400454CA),
        ("aarch64", 0x400454CA),
        ("ppc64le", 0x800454CA),
        ("mips64", 0x800454CA),
    ],
)
def test_a_device_is_attached_with_the_machines_own_ioctl(monkeypatch, machine, number):
    calls = []
    with monkeypatch.context() as patch:
        patch.setattr("platform.machine", lambda: machine)
        patch.setattr("os.open", lambda *_: 99)
        patch.setattr("fcntl.ioctl", lambda *arguments: calls.append(arguments[:2]))
        tun.attach("cell")
    assert calls == [(99, number)]
