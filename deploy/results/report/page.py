"""One self-contained HTML page for a run's record."""

import base64
import html
from collections.abc import Iterable

from deploy.results.plotting import render
from deploy.results.record.folder import RunRecord
from deploy.results.report.plots import plots
from deploy.results.terminal.result import headlines, ue_columns, verdict, worst_ues
from deploy.scenario.file import to_toml
from protocol.errors import InputError
from protocol.text import printable

_MOST_ROWS = 200
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 1000px;
       margin: 2em auto; padding: 0 1em }
h2 { margin: 1.6em 0 0; font-size: 1.2em }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.15em 1.2em 0.15em 0; text-align: left; border-bottom: 1px solid #e3e7ec }
pre { background: #f4f6f8; padding: 1em; overflow-x: auto }
.note { background: #fff6dd; border-left: 4px solid #e0a800; padding: 0.5em 1em }
.caption { color: #5b6675; margin: 0.2em 0 }
"""


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


def _row(cells: Iterable[object], tag: str = "td") -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def render_report(record: RunRecord) -> str:
    try:
        return _page(record)
    except (KeyError, IndexError, TypeError, ValueError, FileNotFoundError) as error:
        raise InputError(
            f"{record.path} is damaged ({error!r:.80}); run its scenario.toml again"
        ) from None


def _page(record: RunRecord) -> str:
    summary = record.summary
    title = _text(f"slotbid run {summary['run']}")
    notes = [*filter(None, [summary["failure"]]), *summary["notes"]]
    if not summary["complete"]:
        notes.insert(0, f"This run is incomplete: its record ends at slot {summary['slots']:,}.")
    versions = ", ".join(f"{name} {number}" for name, number in record.header["versions"].items())
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        *(f'<p class="note">{_text(note)}</p>' for note in notes),
        "<table>",
        *map(_row, [*headlines(summary).items(), ("Versions", versions)]),
        "</table>",
    ]
    for heading, caption, figure in plots(record):
        image = base64.b64encode(render(figure)).decode()
        parts.append(
            f'<h2>{heading}</h2><p class="caption">{caption}</p>'
            f'<img alt="{heading}" src="data:image/png;base64,{image}">'
        )
    ues, heading = summary["ues"], "UEs"
    if len(ues) > _MOST_ROWS:
        ues = worst_ues(ues, _MOST_ROWS)
        heading = f"The {_MOST_ROWS} UEs that are furthest from their targets"
    columns = ue_columns(ues) | {"target": [verdict(ue) for ue in ues]}
    parts += [
        f"<h2>{heading}</h2><table>{_row(columns, 'th')}",
        *map(_row, zip(*columns.values(), strict=True)),
        "</table><h2>Scenario</h2><pre>",
        *map(_text, to_toml(record.scenario).split("\n")),
        "</pre></html>",
    ]
    return "\n".join(parts)
