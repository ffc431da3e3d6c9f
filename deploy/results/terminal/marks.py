"""Small drawings made of characters."""

import math
from collections.abc import Sequence

_LEVELS = "▁▂▃▄▅▆▇█"


def level(share: float) -> str:
    """A column whose height shows a share from 0 to 1."""
    share = min(max(share, 0.0), 1.0) if math.isfinite(share) else 0.0
    return _LEVELS[min(int(share * len(_LEVELS)), len(_LEVELS) - 1)]


def thin(values: Sequence[float], width: int) -> list[float]:
    """At most `width` means of neighbouring values."""
    parts = min(width, len(values))
    runs = [values[len(values) * n // parts : len(values) * (n + 1) // parts] for n in range(parts)]
    return [sum(run) / len(run) for run in runs]


def sparkline(values: Sequence[float], width: int, low: float, high: float) -> str:
    span = high - low
    return "".join(level((v - low) / span if span > 0 else 0.0) for v in thin(values, width))


def column_chart(values: Sequence[float], width: int, height: int) -> list[str]:
    """A plot of several lines, each after its axis label."""
    points = thin(values, width)
    low, high = min(points), max(points)
    heights = [(v - low) / (high - low) * height if high > low else height / 2 for v in points]
    lines = []
    for row in reversed(range(height)):
        label = f"{high:.4g}" if row == height - 1 else f"{low:.4g}" if row == 0 else ""
        marks = "".join(level(h - row) if h > row or row == 0 else " " for h in heights)
        lines.append(f"{label:>10} │{marks}")
    return lines
