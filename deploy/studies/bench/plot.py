"""The figure of `slotbid bench`, and its data."""

from deploy.results.own_files import StudyFolder
from deploy.studies.engine.drawing import log_scale_if_wide, name_rows
from deploy.studies.engine.figure import add_legend, study_figure
from deploy.studies.engine.table import Row, Table

_LABELS = {
    "slots_per_s": "slots per second",
    "latency_p99_ms": "slot latency, 99th percentile (ms)",
    "cpu_us_per_ue_slot": "CPU time (µs per UE per slot)",
}


def plot_bench(result: Row, folder: StudyFolder) -> None:
    """A run that is very short has no CPU time."""
    cases = result["cases"]
    table = Table(
        {"case": name, "figure": key} | case[key]
        for key in _LABELS
        for name, case in cases.items()
        if key in case
    )
    table.write(folder, "bench")
    parts = table.frame.groupby("figure", sort=False)
    sizes = parts.size().tolist()
    height_inches = 0.1 + 0.48 * len(sizes) + 0.125 * sum(sizes)
    with study_figure(folder, "bench", (), len(sizes), height_inches, height_ratios=sizes) as drawn:
        figure, panels = drawn
        for axes, (key, rows) in zip(panels, parts, strict=True):
            middle = rows["median"]
            errors = middle - rows["min"], rows["max"] - middle
            points = axes.errorbar(middle, range(len(rows)), xerr=errors, fmt="ko", ms=3, lw=0.6)
            name_rows(axes, rows.case.tolist())
            log_scale_if_wide(axes, "x", middle)
            axes.set_xlabel(_LABELS[str(key)])
        add_legend(figure, [(points, "median, minimum and maximum of the rounds")])
