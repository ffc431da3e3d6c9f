import numpy as np
from scipy import stats

from protocol.streams import Streams, splitmix64


def test_the_generator_gives_the_published_splitmix64_sequence():
    outputs = splitmix64(np.array([1234567], np.uint64), np.arange(3)).tolist()
    assert outputs == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_a_draw_does_not_depend_on_who_else_is_drawn():
    everyone = Streams(5, "fading", range(10)).grid(np.arange(100))
    alone = Streams(5, "fading", range(7, 8)).grid(np.arange(40, 100))
    assert np.array_equal(alone[:, 0], everyone[40:, 7])


def test_streams_are_uniform_and_unrelated():
    slots = np.arange(50_000)
    keys = [(1, "fading"), (2, "fading"), (1, "arrivals")]
    draws = np.hstack([Streams(seed, purpose, range(3)).grid(slots) for seed, purpose in keys])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    shifted = np.hstack([draws[1:], draws[:-1]])
    assert np.abs(np.corrcoef(shifted.T) - np.eye(18)).max() < 4.5 / len(slots) ** 0.5
