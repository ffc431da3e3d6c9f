"""A UE's value function, over the queue that it leaves."""

from statistics import fmean

from deploy.results.dashboard.canvas import Curve
from deploy.results.dashboard.chart import Chart
from deploy.results.dashboard.styles import CURVES
from protocol.snapshot import OpenedUe


def value_chart(ue: OpenedUe, state: int | None = None) -> Chart | None:
    """A table with an entry for each channel state is drawn as their mean, and for this state."""
    if not (values := ue.outcome and ue.outcome.value_function):
        return None
    means = list(map(fmean, zip(*values.curves, strict=True)))
    rows = {"mean of the states" if values.curves[1:] else "": means}
    if values.curves[1:] and state is not None and state < len(values.curves):
        rows = {"mean": means, f"state {state}": list(values.curves[state])}
    curves = [
        Curve(label, list(zip(values.queues, row, strict=True)), style)
        for (label, row), style in zip(rows.items(), CURVES[len(rows) - 1 :: -1], strict=True)
    ]
    return Chart("Value function", curves, (0, max(values.queues)), "queue", is_averaged=False)
