"""The option `--prometheus`, of `bs` and `watch`."""

import contextlib
import importlib.util
import re
from typing import TYPE_CHECKING

import click

from protocol.errors import InputError

if TYPE_CHECKING:
    from deploy.results.dashboard.prometheus import Exporter

prometheus_option = click.option(
    "--prometheus",
    metavar="[HOST:]PORT",
    help="Also serve the cell's figures at /metrics and a health check at /healthz, on loopback "
    "unless a HOST is given.",
)


def start_exporter(endpoint: str | None, stack: contextlib.ExitStack) -> "Exporter | None":
    """It serves until the stack is closed."""
    if endpoint is None:
        return None
    match = re.fullmatch(r"(?:(.+):)?([0-9]{1,5})", endpoint)
    if not match or int(match[2]) > 65_535:
        raise InputError(
            f"--prometheus cannot be {endpoint!r}; give a port such as 9555, or 0.0.0.0:9555"
        )
    if not importlib.util.find_spec("prometheus_client"):
        raise InputError(
            "--prometheus needs Prometheus's client; install slotbid's `prometheus` extra, "
            "as in pip install '.[prometheus]'"
        )
    from deploy.results.dashboard.prometheus import Exporter

    exporter = Exporter((match[1] or "127.0.0.1").strip("[]"), int(match[2]))
    stack.callback(exporter.close)
    return exporter
