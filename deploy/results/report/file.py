"""Writes the HTML page, and replaces only a page that is still as slotbid wrote it."""

import hashlib
import os
from pathlib import Path

from deploy.migration import is_unsigned_report
from deploy.results.own_files import not_ours, replace_file
from deploy.results.record.folder import RunRecord
from deploy.results.report.page import render_report
from protocol.errors import InputError

_MARK = b"\n<!-- SHA-256 of all above: "


def write_report(record: RunRecord, path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; give --out a file, such as {path / 'report.html'}")
    if path.suffix.lower() not in ("", ".html", ".htm"):
        page = path.with_suffix(".html")
        raise InputError(f"a report is an HTML page, and cannot be {path}; give --out {page}")
    is_file = path.is_file() and not path.is_symlink()
    if os.path.lexists(path) and not (is_file and _is_ours(path.read_bytes())):
        raise not_ours(path, "slotbid report")
    replace_file(path, _with_checksum(render_report(record).encode()))


def _with_checksum(page: bytes) -> bytes:
    return page + _MARK + hashlib.sha256(page).hexdigest().encode() + b" -->\n"


def _is_ours(stored: bytes) -> bool:
    page, mark, _ = stored.partition(_MARK)
    return stored == _with_checksum(page) if mark else is_unsigned_report(page)
