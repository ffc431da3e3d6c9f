"""The daemons' options, as SLOTBID_* variables."""

import contextlib
import os
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Literal

from protocol.errors import InputError

# An option is given alone, with one value, or once for each of several values.
Kind = Literal["switch", "value", "list"]
HELP = (
    "Each option can also come from a variable that is named after it, such as {example}. "
    "A switch takes 1 or 0, and a repeated option takes its values with spaces between them. "
    "The command line wins."
)
_ON, _OFF = ("1", "true", "yes", "on"), ("0", "false", "no", "off")


def words_by_variable(
    flags: Mapping[str, Kind], arguments: Sequence[str], parse: Callable[[list[str]], object]
) -> dict[str, list[str]]:
    """The words that each variable adds to the command line. `parse` must accept them."""
    given = {word.partition("=")[0] for word in arguments}
    if given & {"-h", "--help"}:
        return {}
    found = {}
    for flag, kind in flags.items():
        variable = f"SLOTBID_{flag.removeprefix('--').replace('-', '_').upper()}"
        if flag not in given and (text := os.environ.get(variable)):
            try:
                if words := _words(flag, kind, text):
                    parse(list(words))
                    found[variable] = words
            except InputError as error:
                raise InputError(f"{variable}={text}: {error}") from None
    return found


def _words(flag: str, kind: Kind, text: str) -> list[str]:
    if kind == "switch":
        if text.lower() not in _ON + _OFF:
            raise InputError(f"{flag} is a switch; give 1 or 0")
        return [flag] if text.lower() in _ON else []
    try:
        return [f"{flag}={value}" for value in (shlex.split(text) if kind == "list" else [text])]
    except ValueError:
        raise InputError("a quotation or an escape is left open; close it as in a shell") from None


@contextlib.contextmanager
def naming(variables: Collection[str]) -> Iterator[None]:
    """A refusal names the variables that are in use, since the command line does not show them."""
    try:
        yield
    except InputError as error:
        if not variables:
            raise
        raise InputError(f"{error} (the environment sets {', '.join(variables)})") from None
