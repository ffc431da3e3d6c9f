"""Redraws a line for a terminal that lacks colours or Unicode. Every sign keeps its width."""

from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style

from deploy.results.dashboard.lines import Line
from deploy.results.dashboard.styles import CURVES, LEVEL, RECENT, SO_FAR

_ASCII = dict(zip("─━│┤└┬▲┊·×…▸▾▴↑↓↕▁▂▃▄▅▆▇█", "-=|+++!:.x~>v^^vX_..-=+*#", strict=True))
_ASCII |= dict(zip("Ṽλθδ", "VLTd", strict=True))
# The Braille signs that draw a curve, and the sign that stands for it in a legend.
_CURVE_CODES = [*range(0x2800, 0x2900), ord("━")]
_OTHER_CURVES = {SO_FAR: "o", **dict(zip(CURVES[1:], "o+x#%", strict=True))}
_ALL_CURVES = _OTHER_CURVES | {RECENT: "*", CURVES[0]: "*", LEVEL: "-"}
_WITHOUT_COLOUR = {style: dict.fromkeys(_CURVE_CODES, s) for style, s in _OTHER_CURVES.items()}
_WITHOUT_BRAILLE = {style: dict.fromkeys(_CURVE_CODES, s) for style, s in _ALL_CURVES.items()}


def without_colour(line: Line) -> Line:
    """A chart's first curve stays as it is, and each other one gets a sign of its own."""
    return [_with_signs(segment, _WITHOUT_COLOUR) for segment in line]


def in_ascii(line: Line) -> Line:
    def sign(letter: str) -> str:
        return letter if letter.isascii() else _ASCII.get(letter, "?" * cell_len(letter))

    segments = (_with_signs(segment, _WITHOUT_BRAILLE) for segment in line)
    return [Segment("".join(map(sign, segment.text)), segment.style) for segment in segments]


def _with_signs(segment: Segment, signs: dict[Style, dict[int, str]]) -> Segment:
    if segment.style is None or segment.style not in signs:
        return segment
    return Segment(segment.text.translate(signs[segment.style]), segment.style)
