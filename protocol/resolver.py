"""Looks a base station's name up at each attempt to connect, since names appear late and move."""

import ipaddress
import threading

from protocol.errors import InputError
from protocol.keys import join_address, resolve

# A name server can be silent for many seconds. A later answer serves the next attempt.
_LOOKUP_WAIT_S = 0.4


class Resolver:
    """While lookups fail it keeps the last addresses, so a name server's outage ends no run."""

    def __init__(self, host: str, port: str) -> None:
        self.host, self._port = host, port
        self._ips: list[str] = []
        self._attempts = 0
        self._lookup: threading.Thread | None = None
        self.is_resolved = False

    def next_address(self) -> str:
        """Each of the host's addresses in turn. It is empty until the name has resolved."""
        if _is_ip_address(self.host):
            self._look_up()
        elif not (self._lookup and self._lookup.is_alive()):
            self._lookup = threading.Thread(target=self._look_up, daemon=True)
            self._lookup.start()
            self._lookup.join(_LOOKUP_WAIT_S)
        if not (ips := self._ips):
            return ""
        self._attempts += 1
        return join_address(ips[(self._attempts - 1) % len(ips)], self._port)

    def _look_up(self) -> None:
        try:
            self._ips, self.is_resolved = resolve(self.host), True
        except InputError:
            self.is_resolved = False


def did_not_resolve(name: str, wait_s: float) -> str:
    return f"the name {name!r} did not resolve in {wait_s:g} s; check it, or raise --wait"


def _is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
