"""One UE's slot in a paused cell. Each step stands after its line numbers in Algorithm 1."""

import math

from rich.segment import Segment
from rich.style import Style

from deploy.results.dashboard.lines import (
    PANEL_GAP,
    STEP_MARGIN,
    Column,
    Line,
    beside,
    numbered,
    table,
    table_width,
)
from deploy.results.dashboard.styles import ACCENT, BOLD, DIM, WARN
from deploy.results.dashboard.views.value_chart import value_chart
from protocol.learning import Explanation
from protocol.snapshot import OpenedUe, Snapshot, UeSlot
from protocol.text import plain

# The table has a heading, and so many rates at least and at most, around the best.
_MIN_RATES, _MAX_RATES = 3, 16
_CHART_HEIGHT, _MIN_CHART_WIDTH, _WIDEST_TABLE = 9, 22, 64
_LONGEST_FIXED = 1e7


def decision_title(now: Snapshot, ue: OpenedUe) -> str:
    if not ue.slot:
        return "" if now.slot else "Algorithm 1, before slot 0"
    whose = "Its bid" if ue.slot.explanation.arrived is None else "Algorithm 1"
    return f"{whose} in slot {ue.slot.slot:,}"


def decision_lines(now: Snapshot, ue: OpenedUe, width: int, height: int) -> list[Line]:
    """It takes no more of the height than it needs."""
    if not ue.slot:
        return _start_lines(ue, width, height)
    told, reasons = ue.slot.explanation, ue.slot.explanation.reasons
    is_own_bid = told.arrived is not None

    def step(lines: str, words: str) -> list[Line]:
        return numbered(lines if is_own_bid else "", words, width)

    state = f"state {told.state}, of {now.states_db[told.state]:.1f} dB"
    if is_own_bid:
        before = step("7-10", f"The base station tells it {state}.")
        kept, queue = told.queue - (told.arrived or 0), f"so its queue is {told.queue:,}"
        arrived = f"{told.arrived:,} new fragment{'s' * (told.arrived != 1)}"
        before += step("11-12", f"It kept q = {kept:,} and has {arrived}, {queue}.")
    else:
        before = step("", f"The base station bids for it, in {state}.")
        before += step("", f"From its reports, the known queue is {told.queue:,}.")
    sent, outcome = _outcome(ue.row.result.id, ue.slot)
    after = numbered("", reasons.remark, width, DIM)
    after += numbered("15" if is_own_bid else "", _bid_words(ue.slot), width, _bid_style(told))
    after += step("16-18", outcome)
    if is_own_bid:
        after += step("19", reasons.value_update or "This learner tells of no value update.")
        after += step("20", reasons.multiplier_update or "No move of a multiplier is known.")
        left = f"{told.queue:,} - {sent} = {told.queue - sent:,}"
        after += step("21-24", f"It keeps q = {left} and the state, for the next slot.")
    room = max(height - len(before) - len(after), _MIN_RATES + 1)
    return before + _terms_and_values(now, ue, ue.slot, width, room) + after


def _start_lines(ue: OpenedUe, width: int, height: int) -> list[Line]:
    if not ue.outcome:
        return numbered("", "Its process has told nothing yet. Press n to run slot 0.", width, DIM)
    chart, values = value_chart(ue), ue.outcome.value_function
    reference = "the empty queue" + (" in state 0" if values and values.curves[1:] else "")
    steps = {
        "1": "The value function starts as drawn." if chart else "It shows no value function.",
        "2": f"The multiplier starts at {plain(ue.outcome.counters.multiplier, 4)}.",
        "3-5": "It starts with n = 1, an empty queue, and no channel state yet.",
        "6": f"The reference state of its values is {reference}." if chart else "",
        "7": "Press n to run slot 0.",
    }
    lines = [line for number, words in steps.items() for line in numbered(number, words, width)]
    return lines + (chart.lines(width, min(height - len(lines), _CHART_HEIGHT)) if chart else [])


def _terms_and_values(
    now: Snapshot, ue: OpenedUe, slot: UeSlot, width: int, height: int
) -> list[Line]:
    told, chart = slot.explanation, value_chart(ue, slot.explanation.state)
    # The height is that of a full table, so that the lines below hold still from slot to slot.
    height = min(height, max(min(len(now.rates), _MAX_RATES) + 1, _CHART_HEIGHT if chart else 0))
    label = "13-14" if told.arrived is not None else ""
    if told.reasons.terms:
        rows, table_letters = _terms_table(told, label, width, height - 1)
    else:
        rates = ", ".join(map(str, told.rates))
        table_letters = width // 2 if chart else width
        rows = numbered(label, f"It can send {rates}, and gives no terms.", table_letters)
        height = height if chart else len(rows)
    chart_width = width - table_letters - PANEL_GAP
    if not chart or chart_width < _MIN_CHART_WIDTH:
        return beside([rows], [width], height)
    return beside([rows, chart.lines(chart_width, height)], [table_letters, chart_width], height)


def _terms_table(told: Explanation, label: str, width: int, rates: int) -> tuple[list[Line], int]:
    """Also gives its width. The row with the least sum is marked."""
    best = told.rates.index(told.best_rate)
    first = max(min(best - rates // 2, len(told.rates) - rates), 0)
    shown, terms = slice(first, first + rates), [*told.reasons.terms.items(), ("sum", told.sums)]
    # The first term, which is usually the power, has three digits at least.
    sizes = [abs(number) for number in terms[0][1] if 0 < abs(number) < math.inf]
    decimals = min(max(2 - math.floor(math.log10(min(sizes, default=0.1))), 0), 12)
    columns = [
        Column("rate", [str(rate) for rate in told.rates[shown]]),
        Column("left", [f"{told.queue - rate:,}" for rate in told.rates[shown]]),
        *(
            Column(name, [_fixed(number, decimals).rjust(decimals + 3) for number in term[shown]])
            for name, term in terms
        ),
    ]
    letters = max(table_width(columns) + STEP_MARGIN, min(width // 2, _WIDEST_TABLE))
    rows = table(columns, min(letters, width) - STEP_MARGIN + 1, best - first)
    margins = [f"{label:>{STEP_MARGIN - 2}} ", *[" " * (STEP_MARGIN - 1)] * (len(rows) - 1)]
    lines = [[Segment(margin, ACCENT), *row] for margin, row in zip(margins, rows, strict=True)]
    return lines, letters


def _fixed(number: float, decimals: int) -> str:
    return f"{number + 0:,.{decimals}f}" if abs(number) < _LONGEST_FIXED else f"{number:.3g}"


def _bid_words(slot: UeSlot) -> str:
    told = slot.explanation
    words = f"It bids {told.bid}" if told.arrived is not None else f"The bid is {told.bid}"
    if told.best_rate == told.bid:
        words += ", the rate with the least sum"
    elif told.best_rate is not None:
        words += f", although {told.best_rate} has the least sum"
    words += "."
    if slot.counted_bid != told.bid:
        words += f" In outage, over a cap or too late, it counts as {slot.counted_bid}."
    return words


def _bid_style(told: Explanation) -> Style:
    return BOLD if told.best_rate in (None, told.bid) else WARN


def _outcome(ue: int, slot: UeSlot) -> tuple[int, str]:
    """The fragments that the UE sends, and the words for that."""
    if own := next((win for win in slot.wins if win.ue == ue), None):
        words = f"It is scheduled, and sends {own.rate} at {plain(own.power_w)} W"
        return (0, f"{words}, which fails.") if own.failed else (own.rate, f"{words}.")
    if len(slot.wins) == 1:
        return 0, f"UE {slot.wins[0].ue} is scheduled with {slot.wins[0].bid}, so it sends nothing."
    winners = f"{len(slot.wins)} other UEs are" if slot.wins else "No UE is"
    return 0, f"{winners} scheduled, so it sends nothing."
