"""The small commands: `report`, `keygen` and `examples`."""

import os
import re
from pathlib import Path

import click
import msgspec
import tomli_w

from deploy.cli.options import FOLDER
from deploy.results.record.folder import make_folder, open_record
from deploy.results.whole_files import replace_whole
from deploy.scenario.file import example_names
from deploy.scenario.trace_files import EXAMPLES
from protocol.errors import InputError
from protocol.keys import Keys
from protocol.text import printable, suggest
from protocol.transport import new_key_pair


@click.command()
@click.argument("folder", type=FOLDER)
@click.option("--out", type=FOLDER, metavar="FILE", help="Default: report.html in the folder.")
def report(folder: Path, out: Path | None) -> None:
    """Make one self-contained HTML page from a run's record."""
    from deploy.results.report.file import write_report

    out = out or folder / "report.html"
    write_report(open_record(folder), out)
    print(printable(str(out)))


@click.command()
@click.argument("folder", type=FOLDER, default="keys")
@click.option(
    "--client",
    "clients",
    multiple=True,
    default=["client"],
    show_default=True,
    metavar="NAME",
    help="Write NAME.key. Repeat it to give each host its own.",
)
def keygen(folder: Path, clients: tuple[str, ...]) -> None:
    """Write CURVE keys into FOLDER: server.key for the base station, and one for each client."""
    if not all(re.fullmatch(r"\w[\w.-]{0,60}", name) and name != "server" for name in clients):
        raise InputError("a --client name is a plain word other than `server`; choose another")
    pairs = {name: new_key_pair() for name in ("server", *clients)}
    for name in pairs:
        if os.path.lexists(folder / f"{name}.key"):
            raise InputError(f"{folder / name}.key exists; name another folder, or remove it")
    make_folder(folder)
    contents = {}
    for name, (public, secret) in pairs.items():
        peers = tuple(pairs[peer][0] for peer in (clients if name == "server" else ["server"]))
        keys = msgspec.to_builtins(Keys(public=public, secret=secret, peers=peers))
        contents[folder / f"{name}.key"] = tomli_w.dumps(keys).encode()
    replace_whole(contents, mode=0o600)
    for path in contents:
        print(printable(str(path)))


@click.command()
@click.argument("name", required=False)
def examples(name: str | None) -> None:
    """List the example scenarios, or print the example file NAME."""
    files = {path.name: path for path in EXAMPLES.iterdir() if path.is_file()}
    files |= {example: files[f"{example}.toml"] for example in example_names()}
    if name is None:
        for example in example_names():
            title = files[example].read_text(encoding="utf-8").partition("\n")[0]
            print(f"{example:12}{title.lstrip('# ')}")
        print("\nAlso:", ", ".join(sorted(n for n, p in files.items() if p.suffix != ".toml")))
    elif name in files:
        print(files[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"there is no example {name!r}; {suggest(name, sorted(files))}")
