"""Values for CSV cells that a spreadsheet will not take for a formula."""

from protocol.text import printable


def inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def quoted(text: str) -> str:
    return '"' + str(inert(text)).replace('"', '""') + '"'
