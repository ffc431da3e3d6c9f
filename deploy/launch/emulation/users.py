"""Gives a new user namespace its users. Root there is always the user who runs slotbid."""

import contextlib
import os
import pwd
import subprocess
from pathlib import Path

_HELPER_S = 10


def map_users(pid: int) -> bool:
    """Whether it has other users too, which a program that gives up root needs."""
    has_users = _map_ids(pid, "uid", os.geteuid())
    return _map_ids(pid, "gid", os.getegid()) and has_users


def _map_ids(pid: int, kind: str, own: int) -> bool:
    table = Path(f"/proc/{pid}/{kind}_map")
    with contextlib.suppress(OSError, subprocess.SubprocessError, KeyError, ValueError):
        if own == 0:  # root may pass on every id that it has
            rows = [row.split() for row in Path(f"/proc/self/{kind}_map").read_text().splitlines()]
            if sum(int(count) for _, _, count in rows) > 1:
                table.write_text("".join(f"{first} {first} {count}\n" for first, _, count in rows))
                return True
        elif lent := _subordinate_ids(kind):
            command = [f"new{kind}map", str(pid), "0", str(own), "1", "1", *lent]
            subprocess.run(command, check=True, capture_output=True, timeout=_HELPER_S)
            return True
    if kind == "gid":
        table.with_name("setgroups").write_text("deny")
    table.write_text(f"0 {own} 1")
    return False


def _subordinate_ids(kind: str) -> list[str]:
    """The first id and the count of the range that the host lends this user, if it lends one."""
    names = (pwd.getpwuid(os.geteuid()).pw_name, str(os.geteuid()))
    rows = [line.split(":") for line in Path(f"/etc/sub{kind}").read_text().splitlines()]
    return next((lent for name, *lent in rows if name in names), [])
