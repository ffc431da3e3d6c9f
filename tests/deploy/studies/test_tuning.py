"""The tuner's search, mostly on synthetic scores."""

import math
from dataclasses import replace

import pytest

from deploy.scenario.config import configure
from deploy.scenario.keys import places_set
from deploy.scenario.prepare import prepare
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.tuning.axes import full_grids_for, grid_for, quick_grid_for
from deploy.studies.tuning.score import FAILED, Score, Spread, score_of
from deploy.studies.tuning.search import Search, tune
from tests.rig import Here, compare_here, study_here

CAP, RATES, EXPONENT = "cell.peak_power_w", "cell.rates", "cell.policy_options.exponent"
both_searches = pytest.mark.parametrize("is_quick", [False, True])


def scored(power_w, ratio=0.0, deviation=0.05):
    """A run whose worst UE has this ratio to its limit."""
    return Score(ratio if ratio > 1 else 0, power_w, ([Spread(ratio, deviation)],))


def tuned(config, score, is_quick=False):
    """What is found if each run gives `score(setting)`."""
    search = Search(config, (quick_grid_for if is_quick else grid_for)(config), 1, is_quick)
    while requests := search.ask():
        search.tell([score(request.settings) for request in requests])
    return search.result()


def searched(config, power_w):
    """The setting found where `power_w(scenario)` is the power, or None if a target is missed."""

    def score(setting):
        power = power_w(config.set(setting).scenario)
        return Score(miss=1.1 if power is None else 0, power_w=power or 0)

    return tuned(config, score).setting


def pinning(config, keys):
    return replace(config.set(keys), pinned=places_set(config.scenario, keys))


def run_of(config, power_to_beat_w=None):
    """Its summary and its score."""
    (outcome,) = Runner(Here()).run([Request(config, {}, power_to_beat_w)], None)
    return outcome.summary, score_of(outcome, config.scenario)


def test_tuning_finds_a_high_cap_beyond_a_rise_in_power():
    """As with circuit power: the lowest cap that meets the targets is only a local optimum."""

    def power_w(setup):
        cap_w = setup.cell.peak_power_w
        return 0.5 + abs(cap_w - 6) / 100 if cap_w > 4 else 1 + cap_w if cap_w > 0.5 else None

    setting = searched(configure(None, policy="round-robin"), power_w)
    assert setting["cell.peak_power_w"] == pytest.approx(6, abs=0.5)


def test_tuning_finds_skipped_rates_the_mean_rate_and_a_cap_for_each_group():
    def power_w(setup):
        cell = setup.cell
        near_w, far_w = (min(g.power_cap_w or 10, cell.peak_power_w) for g in setup.group)
        if near_w >= 1 and far_w >= 3:
            return near_w + far_w + len(cell.rates) + ("mean_rate_slots" not in cell.policy_options)
        return None

    setting = searched(configure("near-far", policy="m-lwdf"), power_w)
    assert setting["cell.rates"] == (0, 7)
    assert setting["cell.policy_options.mean_rate_slots"] > 0
    # Rate 7 takes 1.639 W over the gain: the next such powers are at 1.42 and at −3.28 dB.
    assert setting["group.near.power_cap_w"] == pytest.approx(1.639 / 10**0.142, abs=0.002)
    far_w = setting.get("group.far.power_cap_w", setting["cell.peak_power_w"])
    assert far_w == pytest.approx(1.639 / 10**-0.328, abs=0.002)


@pytest.mark.parametrize(
    ("report_power_w", "delay_ms", "periods"),
    [(0, 100, [1]), (1, 100, [1, 20]), (1, 25, [1, 5]), (1, 4, [1])],
)
def test_requests_that_cost_energy_are_also_tuned_from_a_longer_period(
    report_power_w, delay_ms, periods
):
    keys = {"cell.report_power_w": report_power_w, "group.delay_ms": delay_ms}
    grids = full_grids_for(configure(None, ues=2, signalling="bsr", settings=keys))
    assert [grid.start().setting()["cell.sr_period_slots"] for grid in grids] == periods


@both_searches
@pytest.mark.parametrize(
    ("deviation", "extra_power", "is_raised"),
    [(0.05, 0.02, True), (0.002, 0.02, False), (0.05, 0.06, False)],
)
def test_a_margin_is_left_if_the_ues_scatter_and_it_costs_little(
    is_quick, deviation, extra_power, is_raised
):
    """The lowest cap that meets the targets, 0.9356 W, only just does so."""

    def score(setting):
        if (cap_w := setting[CAP]) < 0.9 or RATES in setting:
            return scored(0.9, 3)
        if cap_w < 1:
            return scored(1, 0.99, deviation)
        return scored(1 + extra_power + (cap_w - 1) / 100, 0.7, deviation)

    setting, met = tuned(configure(None, policy="round-robin"), score, is_quick)
    assert met
    assert setting[CAP] == (1.019 if is_raised else 0.9356)


@both_searches
@pytest.mark.parametrize(("ratio", "is_met"), [(1.0, True), (1.001, False)])
def test_meeting_the_targets_with_no_margin_beats_any_miss(is_quick, ratio, is_met):
    def score(setting):
        return scored(setting[CAP], ratio if setting[CAP] == 10 else 1.002)

    setting, met = tuned(configure(None, policy="round-robin"), score, is_quick)
    assert (setting[CAP], met) == (10, is_met)


def test_seeds_that_differ_ask_for_a_wider_margin():
    def lacking(first, second):
        return scored(1, first, 0.01).with_seed(scored(1, second, 0.01)).lacking_margin

    assert lacking(0.8, 1.0) == pytest.approx(1 - 0.1 / math.sqrt(0.02))
    assert lacking(0.89, 0.91) == 0


def test_a_short_run_asks_for_a_wider_margin():
    """The UE's delay is a tenth below its target in both runs."""

    def lacking(slots):
        config = configure(None, ues=1, slots=slots, policy="round-robin", settings={CAP: 0.5})
        delay_ms = run_of(config)[0].cell.delay_mean_ms
        return run_of(config.set({"group.delay_ms": delay_ms / 0.9}))[1].lacking_margin

    assert lacking(100) > 0.1
    assert lacking(1_000) == 0


def test_a_loss_target_has_its_margin_too():
    keys = {"group.buffer_packets": 2, "group.delay_ms": 1_000, "group.loss": 1}
    config = configure(None, ues=4, slots=300, policy="round-robin", settings=keys | {CAP: 0.5})
    summary, loose = run_of(config)
    _, tight = run_of(config.set({"group.loss": 1.01 * max(ue.loss_share for ue in summary.ues)}))
    assert tight.meets_targets
    assert loose.lacking_margin == 0
    assert tight.lacking_margin > 0.9


def test_a_cheaper_cap_is_found_that_only_another_exponent_can_bear():
    """At any one cap the least exponent is the cheapest, and a single step never pays."""

    def score(setting):
        cap_w, exponent = setting[CAP], setting[EXPONENT]
        ratio = 0.5 if cap_w > 1 else 0.8 + abs(math.log(exponent / 0.5)) / 2 if cap_w > 0.9 else 3
        ratio = 3 if RATES in setting else ratio
        return scored(cap_w + exponent / 100, ratio)

    setting, met = tuned(configure(None, policy="max-weight"), score)
    assert (setting, met) == ({CAP: 0.9356, EXPONENT: 0.5}, True)


def test_the_options_of_a_near_miss_are_fitted_across_a_plateau():
    """The weights below 0.1 have one and the same effect."""

    def score(setting):
        cap_w, weight = setting[CAP], max(setting["cell.policy_options.weight"], 0.1)
        ratio = 0.5 if cap_w > 1 else 3 if cap_w < 0.9 else 0.8 if weight == 0.5 else 1.05
        return scored(cap_w + weight / 100, 3 if RATES in setting else ratio)

    setting, met = tuned(configure(None, policy="exp-rule"), score)
    assert (setting, met) == ({CAP: 0.9356, "cell.policy_options.weight": 0.5}, True)


def test_one_groups_cap_is_raised_if_that_lets_anothers_fall_far():
    def power_w(setup):
        near_w, far_w = (min(g.power_cap_w or 10, setup.cell.peak_power_w) for g in setup.group)
        return near_w + far_w if far_w > 2.5 and near_w > (0.9 if far_w > 2.7 else 1.6) else None

    setting = searched(configure("near-far", policy="round-robin"), power_w)
    assert (setting[CAP], setting["group.near.power_cap_w"]) == (2.762, 0.9356)


def test_the_best_option_gets_its_lowest_cap_before_rates_are_skipped():
    """Skipping rates saves a little at once, but then bars the lower cap, which saves more."""

    def score(setting):
        cap_w, weight, skips = setting[CAP], setting["cell.policy_options.weight"], RATES in setting
        bears_it = cap_w > 1 or (cap_w > 0.9 and weight < 0.01 and not skips)
        return scored(cap_w + weight / 100 - skips / 50, 0.5 if bears_it else 3)

    setting, met = tuned(configure(None, policy="exp-rule"), score)
    assert (setting, met) == ({CAP: 0.9356, "cell.policy_options.weight": 0.005}, True)


def test_data_left_unsent_counts_and_sending_nothing_loses():
    config = configure(None, ues=2, slots=200, policy="round-robin")
    summary, score = run_of(config.set({CAP: 0.1}))
    assert score.power_w == summary.cell.power_adjusted_w > 1.1 * summary.power_mean_w
    assert run_of(config.set({"group.power_cap_w": 1e-6}))[1] == FAILED


def test_a_cap_that_cannot_carry_the_load_misses_however_short_the_run():
    keys = {CAP: 0.7, "group.delay_ms": 300}
    config = configure(None, slots=1_000, policy="m-lwdf", settings=keys)
    summary, score = run_of(config)
    assert summary.cell.meets_all
    assert score.miss == summary.capacity_share > 1
    # A bounded buffer sheds the excess, and its loss target judges that.
    assert run_of(config.set({"group.buffer_packets": 50, "group.loss": 0.5}))[1].meets_targets


def test_a_trial_that_is_stopped_for_its_power_loses_by_its_power():
    config = configure(None, ues=2, slots=1_200, policy="round-robin")
    summary, score = run_of(config, power_to_beat_w=0.001)
    assert not summary.complete
    assert score.meets_targets  # so a bisection goes on to lower caps
    assert not score.may_beat(Score(0, 0.001))


@both_searches
@pytest.mark.parametrize(
    ("key", "value"),
    [
        (CAP, 1.2),
        (RATES, [0, 3, 7]),
        (EXPONENT, 0.2),
        ("cell.policy_options.mean_rate_slots", 0),
        ("cell.sr_period_slots", 20),
        ("group.far.power_cap_w", 1.1),
    ],
)
def test_a_pinned_key_is_left_alone_and_the_rest_is_tuned(is_quick, key, value):
    def keys_tried(config):
        keys = set()
        tuned(config, lambda setting: keys.update(setting) or scored(1), is_quick)
        return keys

    def keys_of(config):
        return {axis.key for axis in (quick_grid_for if is_quick else grid_for)(config).axes}

    free = configure("near-far", signalling="bsr")
    config = pinning(free, {key: value})
    assert keys_of(config) == keys_of(free) - {key}
    assert key not in keys_tried(config)


@both_searches
def test_under_a_pinned_cap_the_rates_and_the_groups_caps_are_tuned(is_quick):
    def score(setting):
        near_w = setting.get("group.near.power_cap_w", 5)
        return scored(near_w + len(setting.get(RATES, range(8))), 0.5 if near_w > 1 else 3)

    config = pinning(configure("near-far", policy="round-robin"), {CAP: 5})
    setting, _ = tuned(config, score, is_quick)
    assert CAP not in setting
    assert setting[RATES] == (0, 7)
    assert 1 < setting["group.near.power_cap_w"] < 1.2


def test_with_every_key_pinned_no_run_is_made():
    config = pinning(configure(None, policy="round-robin"), {CAP: 2, RATES: [0, 7]})
    workers = Here()
    assert tune([config], 1, Runner(workers), "full") == [({}, True)]
    assert not workers.seeds


@pytest.mark.parametrize("bits", [2, 4])
def test_the_rates_that_are_skipped_are_those_of_the_bids_width(bits):
    config = configure(None, policy="m-lwdf", settings={"cell.bid_bits": bits})
    rates, axis = prepare(config).scenario.cell.rates, quick_grid_for(config).rates
    assert len(rates) == 2**bits
    assert (axis.start, axis.values[0], axis.values[-1]) == (rates, rates, (0, rates[-1]))
    assert prepare(config.set({RATES: axis.values[1]})).scenario.cell.rates == axis.values[1]


@pytest.mark.long
def test_tuned_m_lwdf_meets_every_target_near_the_power_of_its_best_setting():
    (row,) = compare_here(configure(None, slots=20_000), ["m-lwdf"], "full", study_here(3)).rows
    assert row["targets_met"] == row["targets"] == 60
    assert row["power_adjusted_w"] <= 0.0390
