"""What `slotbid --version` prints, and what `--hosts` compares."""

from importlib import metadata

from protocol.messages import PROTOCOL_VERSION


def version_line() -> str:
    return f"slotbid {metadata.version('slotbid')} (protocol {PROTOCOL_VERSION})"
