"""One self-contained HTML page for a run's record."""

import base64
import html
from collections.abc import Iterable

from deploy.results.plotting import render
from deploy.results.record.folder import RunRecord
from deploy.results.report.logs import read_events
from deploy.results.report.plots import plots
from deploy.results.report.tables import tables
from deploy.results.terminal.result import headlines
from deploy.scenario.file import to_toml
from protocol.text import printable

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


def _title(record: RunRecord) -> str:
    name, setup = record.header.scenario, record.scenario
    learners = ", ".join(dict.fromkeys(group.learner for group in setup.group))
    return f"{name}: {learners} + {setup.cell.policy_name}, {setup.cell.signalling} signalling"


def render_report(record: RunRecord) -> str:
    summary, events = record.summary, read_events(record)
    title = _text(_title(record))
    notes = [*filter(None, [summary.failure]), *summary.notes]
    if not summary.complete:
        notes.insert(0, f"This run is incomplete: its record ends at slot {summary.slots:,}.")
    versions = ", ".join(f"{name} {number}" for name, number in record.header.versions.items())
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        f'<p class="caption">slotbid run {_text(summary.run)}</p>',
        *(f'<p class="note">{_text(note)}</p>' for note in notes),
        "<table>",
        *map(_row, [*headlines(summary).items(), ("Versions", versions)]),
        "</table>",
    ]
    for heading, caption, figure in plots(record, events):
        image = base64.b64encode(render(figure)).decode()
        parts.append(
            f'<h2>{heading}</h2><p class="caption">{caption}</p>'
            f'<img alt="{heading}" src="data:image/png;base64,{image}">'
        )
    for heading, table in tables(summary, events, record.scenario.cell.slot_ms).items():
        parts += [
            f'<h2>{heading}</h2><p class="caption">{table.title}</p>',
            f"<table>{_row(table.headers, 'th')}",
            *map(_row, table.rows),
            "</table>",
        ]
    parts += [
        "<h2>Scenario</h2><pre>",
        *map(_text, to_toml(record.scenario).split("\n")),
        "</pre></html>",
    ]
    return "\n".join(parts)
