"""The video model of TR 38.838, against scipy's truncated Gaussian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from protocol.errors import InputError
from protocol.models import Video
from protocol.scenario import CellSettings
from tests.rig import job_for
from ue.traffic import make_source


def source(model, ids=range(1), group=range(1), **cell):
    return make_source(model, CellSettings(**cell), ids, group, 1, {})


def test_sizes_are_gaussian_and_the_load_is_the_bit_rate():
    video = source(Video(), fragment_bits=100)
    slots, _, fragments = video.packets(np.arange(100_000))
    assert slots.tolist() == [frame * 1_000 // 60 for frame in range(6_000)]
    mean = 1e7 / 60
    sizes = stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105, mean, 0.105 * mean)
    assert stats.kstest(100 * fragments - 50, sizes.cdf).pvalue > 0.01
    assert 100 * video.load == pytest.approx(1e4 + 50 * 0.06, rel=1e-5)  # with the padding


def test_jitter_is_gaussian_and_ends_at_two_deviations():
    slots, _, _ = source(Video(fps=50, jitter_ms=2), slot_ms=0.01).packets(
        np.arange(1_000, 4_001_000)
    )
    jitter_ms = (slots + 0.5) / 100 - 20 * np.arange(1, 2_001)
    assert stats.kstest(jitter_ms, stats.truncnorm(-2, 2, 0, 2).cdf).pvalue > 0.01
    assert 3.9 < np.abs(jitter_ms).max() <= 4


@given(st.integers(1, 299), st.floats(0, 1), st.floats(20, 3_000))
def test_a_ue_gets_the_same_frames_in_any_batches_and_any_process(cut, jitter_share, fps):
    model = Video(fps=fps, jitter_ms=jitter_share * 999 / fps, phase="random")
    slots, ues, fragments = source(model, range(3), range(3)).packets(np.arange(300))
    alone = source(model, range(2, 3), range(3))
    parts = np.hstack([alone.packets(np.arange(cut)), alone.packets(np.arange(cut, 300))])

    def in_order(slots, fragments):
        return sorted(
            zip(slots.tolist(), fragments.tolist(), strict=True), key=lambda each: each[0]
        )

    assert in_order(parts[0], parts[2]) == in_order(slots[ues == 2], fragments[ues == 2])


@pytest.mark.parametrize("keys", [{"jitter_ms": 20}, {"mbps": 1e6}, {"fps": 0}])
def test_a_stream_that_cannot_be_played_is_refused(keys):
    with pytest.raises(InputError, match="; "):
        job_for({"group": [{"traffic": {"model": "video"} | keys}]})
