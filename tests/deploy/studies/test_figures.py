"""Every study's figure fits one column of an IEEE paper, whatever its rows hold."""

import numpy as np
import pytest
from pdfminer.converter import PDFPageAggregator
from pdfminer.layout import LTChar
from pdfminer.pdfinterp import PDFPageInterpreter, PDFResourceManager
from pdfminer.pdfpage import PDFPage
from pdfminer.pdftypes import resolve_all

from deploy.results.own_files import StudyFolder
from deploy.studies.engine.figure import study_figure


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
def test_the_check_refuses_a_label_that_cannot_be_read(tmp_path, x, style, fault):
    with study_figure(StudyFolder(tmp_path, "test", ()), "bad") as (figure, (axes,)):
        axes.set_axis_off()
        figure.text(0.2, 0.5, "first")
        figure.text(x, 0.5, "second", **style)
    with pytest.raises(AssertionError, match=fault):
        check_pdf(tmp_path / "bad.pdf")
