"""Every study's figure fits one column of an IEEE paper, whatever its rows hold."""

import math

import numpy as np
import pandas as pd
import pytest
from pdfminer.converter import PDFPageAggregator
from pdfminer.layout import LTChar
from pdfminer.pdfinterp import PDFPageInterpreter, PDFResourceManager
from pdfminer.pdfpage import PDFPage
from pdfminer.pdftypes import resolve_all

from deploy.results import plotting
from deploy.results.own_files import StudyFolder
from deploy.scenario.config import configure
from deploy.studies.bench.cases import CASES
from deploy.studies.bench.plot import plot_bench
from deploy.studies.delays import plot_delays
from deploy.studies.engine.figure import figure_files, shortened, study_figure
from deploy.studies.engine.table import Table
from deploy.studies.frontier import frontier, plot_frontier
from deploy.studies.overhead import layouts
from deploy.studies.overhead.plots import plot_layouts, plot_schemes
from deploy.studies.tradeoff import figure_stems, plot_tradeoff
from tests.rig import study_here

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ODD_NAMES = [
    "_mine",
    "a$b$c",
    "/a/long/path" * 9 + ".py:Mine",
    "W" * 90,
    "学习",
    "调度",
    "соты",
    "a\nb",
]
ROW = {
    "failure": None,
    "targets_met": 60,
    "targets": 60,
    "delay_mean_ms": 90,
    "power_adjusted_w": 0.04,
    "power_adjusted_ci95_w": 0.002,
    "power_signalling_w": 0,
    "power_floor_w": None,
    "loss_share": 0,
    "within_share": math.nan,
    "uplink_bits": 3,
}
ODD_FIGURES = [
    {"power_adjusted_ci95_w": math.nan},
    {"power_adjusted_w": 0, "power_adjusted_ci95_w": 0, "delay_mean_ms": 0},
    dict.fromkeys(("power_adjusted_w", "power_adjusted_ci95_w", "delay_mean_ms"), math.nan),
    {"power_adjusted_w": 3e-9, "power_adjusted_ci95_w": 9e-9, "delay_mean_ms": 2e6},
]


@pytest.fixture
def folder(tmp_path):
    return StudyFolder(tmp_path, "test", ())


@pytest.fixture
def figures(monkeypatch):
    """The figure behind each file, as it was when its PNG was drawn. That is left empty."""
    drawn, render = [], plotting.render

    def pdf_only(figure, kind, *dpi):
        return render(figure, kind) if kind == "pdf" else drawn.append(figure) or b""

    monkeypatch.setattr(plotting, "render", pdf_only)
    return drawn


def check_pdf(path):
    """Asserts that it can be printed in one column, and returns its text without spaces."""
    with path.open("rb") as file:
        (page,) = PDFPage.get_pages(file)
        for font in resolve_all(page.resources["Font"]).values():
            assert font["Subtype"].name != "Type3"
            assert "FontFile2" in font["DescendantFonts"][0]["FontDescriptor"]
        reader = PDFPageAggregator(resources := PDFResourceManager())
        PDFPageInterpreter(resources, reader).process_page(page)
    page = reader.get_result()
    assert page.width == 3.5 * 72
    assert page.height <= 8.5 * 72
    letters = [each for each in page if isinstance(each, LTChar) and each.get_text().strip()]
    assert min(each.height if each.matrix[0] else each.width for each in letters) > 7.99, "small"
    boxes = np.array([each.bbox for each in letters])
    lows, highs = boxes[:, :2], boxes[:, 2:]
    is_outside = ((lows < -0.5) | (highs > np.add(page.bbox[2:], 0.5))).any(axis=1)
    assert not [letters[n] for n in np.flatnonzero(is_outside)], "cut off"
    # Kerning makes neighbours overlap by up to a point.
    shared = np.minimum(highs[:, None], highs) - np.maximum(lows[:, None], lows)
    overlaps = np.argwhere(np.triu((shared > 1.5).all(axis=2), 1))
    assert not [(letters[a], letters[b]) for a, b in overlaps], "overlap"
    return "".join(each.get_text() for each in letters)


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("x", "style", "fault"),
    [(0.2, {}, "overlap"), (0.98, {}, "cut off"), (0.5, {"size": 7, "rotation": 90}, "small")],
)
def test_the_check_refuses_a_label_that_cannot_be_read(folder, x, style, fault):
    with study_figure(folder, "bad") as (figure, (axes,)):
        axes.set_axis_off()
        figure.text(0.2, 0.5, "first")
        figure.text(x, 0.5, "second", **style)
    with pytest.raises(AssertionError, match=fault):
        check_pdf(folder.path / "bad.pdf")


@pytest.mark.long
def test_many_notes_stay_below_the_panels(folder):
    with study_figure(folder, "notes", ["A long note (g). " * 9] * 40) as (figure, (axes,)):
        axes.set_xlabel("delay (ms)")
    assert 0 < figure.texts[0].get_window_extent().y1 < axes.get_tightbbox().y0


def test_names_that_are_shortened_stay_apart():
    names = [shortened(name, 30) for name in ODD_NAMES]
    assert len(set(names)) == len(names)
    assert names[:2] == ODD_NAMES[:2]
    assert names[2].endswith(".py:Mine")
    assert len(names[3]) < len(names[2]) < 40


@pytest.mark.long
def test_the_frontier_of_one_ue_has_the_optimum_and_its_plot_has_the_notes(folder, figures):
    table = frontier(study_here(2), configure(None, ues=1, slots=3_000), ["pds"], [5, 20])
    rows = table.rows
    ours, best = ([r for r in rows if r["scheduler"] == name] for name in ("pds", "optimum"))
    assert ours[0]["power_mean_w"] > ours[1]["power_mean_w"]
    assert best[0]["power_mean_w"] > best[-1]["power_mean_w"] > ours[0]["power_floor_w"]
    plot_frontier(table, folder)
    assert "mean over fragments" in figures[0].texts[0].get_text()
    assert "optimum" in check_pdf(folder.path / "frontier.pdf")
    assert {path.name for path in folder.path.glob("[!.]*")} == {"frontier.png", "frontier.pdf"}
    for drawn, own in zip(figures[0].axes[0].containers, (ours, best), strict=True):
        assert list(drawn.lines[0].get_ydata()) == [row["power_adjusted_w"] for row in own]
    heights = [np.ptp(bar[:, 1]) for bar in figures[0].axes[0].collections[-1].get_segments()]
    assert heights == pytest.approx([2 * row["power_adjusted_ci95_w"] for row in ours])


def test_a_plot_tells_of_a_missed_target_and_gives_no_advice(folder, figures):
    settings = {"group.channel.mean_db": -13, "cell.bsr_period_slots": 5}
    table = frontier(study_here(1), configure(None, slots=500, settings=settings), ["pds"], [5])
    plot_frontier(table, folder)
    assert "atargetwasmissed" in check_pdf(folder.path / "frontier.pdf")
    text = " ".join(figures[0].texts[0].get_text().split())
    assert "missed the delay target" in text
    assert "--" not in text
    assert "slotbid advise" in " ".join(note.sentence() for note in table.rows[0]["notes"])


@pytest.mark.long
def test_a_frontier_of_many_odd_schedulers_can_be_read(folder):
    rows = [
        ROW | {"scheduler": name, "delay_mean_ms": ms, "power_adjusted_w": (number + 1) / ms}
        for number, name in enumerate([*ODD_NAMES, *map(str, range(40))])
        for ms in (12, 100)
    ]
    rows[0] |= {"loss_share": 0.02, "power_signalling_w": 0.01, "targets_met": 0}
    plot_frontier(Table([{"scheduler": "broken", "failure": "no"}, *rows]), folder)
    text = check_pdf(folder.path / "frontier.pdf")
    for part in ("_mine", "a$b$c", "соты", "first20of48", "dropped", "signallingincluded"):
        assert part in text


@pytest.mark.long
@pytest.mark.parametrize("odd", ODD_FIGURES)
def test_figures_that_are_zero_unknown_or_extreme_can_be_read(folder, figures, odd):
    row = ROW | odd | {"scheduler": "pds", "cell": "default", "signalling": "per-slot", "cost": 0}
    row |= {"is_best": True, "scheme": "bsr", "policy": "m-lwdf", "tuning": None}
    plot_frontier(Table([row]), folder)
    plot_tradeoff(Table([row]), folder)
    plot_schemes(Table([row]), [], folder)
    for stem in ("frontier", "tradeoff", "schemes"):
        assert "adjusted" in check_pdf(folder.path / f"{stem}.pdf")


@pytest.mark.long
def test_the_cells_that_do_not_fit_one_column_get_another_figure_with_its_data(folder):
    rows = [
        ROW | {"cell": cell, "signalling": scheme, "cost": cost, "is_best": True}
        for cell in ODD_NAMES
        for scheme in ("per-slot", "standing", "bsr")
        for cost in (0, 1)
    ]
    rows[0]["targets_met"] = 59
    Table(rows).write(folder, "tradeoff")
    plot_tradeoff(Table(rows), folder)
    stems = figure_stems(len(ODD_NAMES))
    assert {path.name for path in folder.path.glob("[!.]*")} == set(figure_files(*stems))
    first, second = (check_pdf(folder.path / f"{stem}.pdf") for stem in stems)
    assert ("missed" in first, "missed" in second, "соты" in second) == (True, False, True)
    assert pd.read_csv(folder.path / "tradeoff-2.csv").cell.nunique() == 3


@pytest.mark.long
def test_the_plot_of_schemes_names_an_untuned_baseline_and_its_misses(folder):
    rows = [
        ROW | {"scheme": scheme, "policy": name, "tuning": None, "grants_per_s": 1234.5}
        for scheme, name in zip(("per-slot", "standing", "bsr"), ODD_NAMES[1:], strict=False)
    ]
    rows[2] |= {"tuning": "untuned", "targets_met": 0, "targets": 20_000}
    plot_schemes(Table(rows), ["A note."], folder)
    assert "untuned,missed20,000of20,000targets" in check_pdf(folder.path / "schemes.pdf")


@pytest.mark.long
@pytest.mark.long_after_first
@pytest.mark.parametrize(("schedulers", "groups"), [(2, 1), (8, 6)])
def test_delay_distributions_can_be_read(folder, figures, schedulers, groups):
    rows = [
        {"scheduler": name, "group": group, "budget_ms": 80, "within_target": 0.98}
        | {"delay_ms": delay_ms, "later_share": share}
        for name in ODD_NAMES[:schedulers]
        for group in ODD_NAMES[-groups:]
        for delay_ms, share in ((0, 1), (40, 0.3), (90, 1e-6), (2e5, 0))
    ]
    plot_delays(Table(rows), folder)
    check_pdf(folder.path / "delays.pdf")
    assert [axes.get_yscale() for axes in figures[0].axes] == ["log"] * min(groups, 4)


def test_the_plot_of_layouts_has_every_layout(folder):
    sizes = {"information_bits": 3, "msgpack_bytes": 0.3, "zmtp_bytes": 8, "tcp_ip_bytes": 94}
    rows = [
        {"cell": case.label, "direction": direction} | sizes
        for case in layouts.CASES
        for direction in ("uplink", "downlink")
    ]
    plot_layouts(Table(rows), folder)
    assert check_pdf(folder.path / "overhead.pdf").count("drift-plus-penalty") == 2


@pytest.mark.long
@pytest.mark.parametrize(("names", "step"), [(CASES, 1.4), (["bare", "lockstep"], 8)])
def test_the_benchmark_has_a_figure_and_its_data(folder, names, step):
    keys = ("slots_per_s", "latency_p99_ms", "cpu_us_per_ue_slot")[: len(names)]
    spreads = (
        {"median": 300 * k, "min": 250 * k, "max": 310 * k} for k in step ** np.arange(len(names))
    )
    cases = {name: dict.fromkeys(keys, next(spreads)) for name in names}
    plot_bench({"cases": cases}, folder)
    text = check_pdf(folder.path / "bench.pdf")
    assert text.count("lockstep") == len(keys)
    assert text.count(",000") >= 2 * len(keys), "an axis needs two numbers"
    data = pd.read_csv(folder.path / "bench.csv")
    assert (len(data), data["median"][0]) == (len(names) * len(keys), 300)
