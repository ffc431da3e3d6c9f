"""The small commands: `report`, `keygen` and `examples`."""

import contextlib
import fcntl
import os
import re
from collections.abc import Iterator
from pathlib import Path

import click
import msgspec
import tomli_w

from deploy.cli.options import FOLDER
from deploy.results.output import say
from deploy.results.record.folder import make_folder, open_record
from deploy.results.whole_files import replace_whole
from deploy.scenario.file import example_names
from deploy.scenario.trace_files import EXAMPLES
from protocol.errors import InputError
from protocol.keys import Keys, read_keys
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
    """Write CURVE keys into FOLDER: server.key for the base station, and one for each client.

    If FOLDER already has a server.key, the clients are added to those that it admits.
    """
    if not all(re.fullmatch(r"\w[\w.-]{0,60}", name) and name != "server" for name in clients):
        raise InputError("a --client name is a plain word other than `server`; choose another")
    make_folder(folder)
    server_file = folder / "server.key"
    pairs = {folder / f"{name}.key": new_key_pair() for name in clients}
    with _alone_in(folder):
        for path in pairs:
            if os.path.lexists(path):
                raise InputError(
                    f"{path} exists, and no key is replaced; give --client a new name, or name "
                    "another folder"
                )
        is_new = not os.path.lexists(server_file)
        peers = tuple(public for public, _ in pairs.values())
        if is_new:
            public, secret = new_key_pair()
            server = Keys(public=public, secret=secret, peers=peers)
        else:
            server, before = read_keys(server_file), server_file.stat()
            server = msgspec.structs.replace(server, peers=server.peers + peers)
        files = {server_file.resolve(): server} | {
            path: Keys(public=public, secret=secret, peers=(server.public,))
            for path, (public, secret) in pairs.items()
        }
        texts = {path: tomli_w.dumps(msgspec.to_builtins(keys)) for path, keys in files.items()}
        replace_whole({path: text.encode() for path, text in texts.items()}, mode=0o600)
        if not is_new:
            # The base station may run as another user, who must still be able to read it.
            server_file.chmod(before.st_mode)
            os.chown(server_file, before.st_uid, before.st_gid)
    for path in (server_file, *pairs):
        print(printable(str(path)))
    if not is_new:
        say("A base station reads server.key when it starts, so restart one that is running.")


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Of two commands that add a client at once, one would otherwise undo the other's."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # a network file system may have no such lock
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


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
