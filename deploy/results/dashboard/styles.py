"""The dashboard's colours. They are the terminal's own, and so suit a light background too.

Green is kept for what is going well. Nothing is told by a colour alone.
"""

from rich.style import Style

DIM, BOLD, SELECTED = Style(dim=True), Style(bold=True), Style(reverse=True)
ACCENT, TITLE = Style(color="cyan"), Style(color="cyan", bold=True)
GOOD, WARN = Style(color="green", bold=True), Style(color="yellow", bold=True)
BAD = Style(color="red", bold=True)
CHANGE, LEVEL = Style(color="yellow"), Style()
JOIN, LEAVE = Style(color="bright_cyan"), Style(color="bright_magenta")
RECENT, SO_FAR = Style(color="bright_blue", bold=True), Style(color="color(208)", bold=True)
CURVES = [
    Style(color=colour, bold=True)
    for colour in ("cyan", "magenta", "color(137)", "color(67)", "color(210)", "color(141)")
]
