"""What the paper reports of its case studies, beside what the plans here show."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controllers.priorities import TOLERANCE
from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.base_power import USUAL_BASE_KW
from testbed.reports.run_data import RunData
from testbed.reproduction.cases import Planned
from testbed.wording import counted

_OPTIMAL = 1e-4  # of the central cost
_SAME_PRICE = 1e-3  # of the price
_SAME_KW = 2 * TOLERANCE * USUAL_BASE_KW
_UNSEEN = 0.005  # of a curve's range: less than the width of its line in a figure
_ROUNDS_ALLOWANCE = 1.5  # times the paper's approximate number of rounds
_OVERLOADED = 1.001  # times the current limit
_MIDDAY_HOURS = 10, 15
_SMALL_CUT = 0.05  # of the energy that the microgrids deliver


class Claim(NamedTuple):
    case: int
    claim: str
    measured: str
    agrees: str  # yes, partly, no or not comparable


class Finding(NamedTuple):
    measured: str  # in words; empty if the plans for it were not made
    conditions: Sequence[bool | np.bool]  # whether each part of the claim holds

    @property
    def agrees(self) -> str:
        if not self.conditions:
            return "not comparable"
        if all(self.conditions):
            return "yes"
        return "partly" if any(self.conditions) else "no"


def claims(first: Planned, second: Planned) -> Iterator[Claim]:
    for planned, findings in (first, _first_case(first)), (second, _second_case(second)):
        for claim, finding in findings.items():
            if finding.measured:
                yield Claim(
                    case=planned.case.number, claim=claim, measured=finding.measured, agrees=finding.agrees
                )


def _first_case(planned: Planned) -> dict[str, Finding]:
    run = planned.run()
    own = _converges(planned, planned.case.sizes[:1], about=100)
    larger = _converges(planned, planned.case.sizes[1:], about=100)
    return {
        "Algorithm 1 reaches the central optimum in about 100 rounds.": own,
        "With tuned step sizes, Algorithm 1 converges as fast for 8 and 12 microgrids.": larger,
        "The minimum reserve always holds.": _reserve(run),
        "The internal energy price is the buy price when importing, the sell price when exporting, "
        "and between them otherwise.": _energy_price(run),
        "The internal price of up reserve is the market's, except late in the day.": _reserve_price(run),
        "Without current limits, the line behind MG1 and MG2 is overloaded around midday.": _overload(
            planned
        ),
        "Raising the tap clears that, and no active power changes.": _tap(planned),
        "Phase 1 takes 800 s, and no longer with more microgrids.": _time(planned),
    }


def _second_case(planned: Planned) -> dict[str, Finding]:
    run = planned.run()
    converges = _converges(planned, planned.case.sizes, about=150)
    overload = _overload(planned)
    return {
        "Algorithm 1 reaches the central optimum in about 150 rounds, for 8, 12 and 16 "
        "microgrids.": converges,
        "The negotiated export and up reserve equal the central ones.": _as_central(planned),
        "The minimum reserve always holds, also after Phase 3.": _reserve(run),
        "Without current limits, the line behind three microgrids is overloaded around midday.": overload,
        "A small cut by those three clears that.": _cut(planned),
        "Phase 3 delivers the output that Phase 2 asked for.": _tracks(run),
        "Phase 1 takes 1200 s, and no longer with more microgrids.": _time(planned),
    }


def _listed(items: Sequence[object]) -> str:
    *rest, last = map(str, items)
    return f"{', '.join(rest)} and {last}" if rest else last


def _times(run: RunData, steps: Bools) -> str:
    edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)).reshape(-1, 2)
    clock = [*run.timeline.clock, "24:00"]
    spans = [f"{clock[first]} to {clock[end]}" for first, end in edges]
    count = counted(int(steps.sum()), "step")
    return f"{count} ({_listed(spans)})" if spans else count


def _converges(planned: Planned, sizes: Sequence[int], about: int) -> Finding:
    """Only the printed algorithm is judged, against the paper's `about` rounds."""
    words = []
    conditions = []
    for size in sizes:
        optimum = abs(planned.run("central", size).summary["phase1"]["cost_eur"])
        forms = {"printed": f"{size} microgrids: as printed it", "sharing": "The sharing form"}
        for method, form in forms.items():
            run = planned.run(method, size)
            gap = planned.gap_eur(method, size)[-1] / optimum
            rounds = run.summary["phase1"]["rounds"]
            converged = run.summary["phase1"]["converged"]
            if converged:
                words.append(f"{form} takes {rounds} rounds, to a gap of {100 * gap:.5f} %.")
            else:
                short_kw = run.results.rounds.below_min_reserve_kw.iloc[-1]
                words.append(
                    f"{form} has not settled after {rounds} rounds, and is {short_kw:.0f} kW short of "
                    "reserve."
                )
            if method == "printed":
                conditions.append(converged and gap < _OPTIMAL and rounds <= _ROUNDS_ALLOWANCE * about)
    return Finding(" ".join(words), conditions)


def _reserve(run: RunData) -> Finding:
    ways = "up", "down"
    spare_kw = [
        (run.grid(stage, f"reserve_{way}_kw") - run.price(f"min_reserve_{way}_kw")).min()
        for stage in ("phase1", "phase3")
        for way in ways
    ]
    least = [f"{run.grid('phase3', f'reserve_{way}_kw').min():.1f} kW {way}" for way in ways]
    words = (
        f"The final plan's least is {_listed(least)}, against {run.price('min_reserve_up_kw').max():g} kW."
    )
    return Finding(words, [min(spare_kw) > -_SAME_KW])


def _energy_price(run: RunData) -> Finding:
    export_kw = run.rows("injections", "phase1", "p_kw").sum(axis=0)
    price = run.price("internal_energy_price")
    buy, sell = run.price("buy_price"), run.price("sell_price")
    as_claimed = {  # for each step of a kind
        "importing": np.isclose(price, buy, _SAME_PRICE)[export_kw < -_SAME_KW],
        "exporting": np.isclose(price, sell, _SAME_PRICE)[export_kw > _SAME_KW],
        "balanced": ((sell <= price) & (price <= buy))[np.abs(export_kw) <= _SAME_KW],
    }
    counts = [f"{holds.sum()} of {len(holds)} {kind}" for kind, holds in as_claimed.items()]
    return Finding(f"So it is in {_listed(counts)} steps.", [holds.all() for holds in as_claimed.values()])


def _reserve_price(run: RunData) -> Finding:
    price = run.price("internal_reserve_up_price")
    raised = price > (1 + _SAME_PRICE) * run.price("reserve_up_price")
    late = np.arange(len(price)) >= 2 * len(price) / 3
    words = f"It is higher in {_times(run, raised)}, up to {price.max():.4f} EUR/kWh."
    return Finding(words, [raised[late].any(), not raised[~late].any()])


def _overload(planned: Planned) -> Finding:
    current_a = planned.current_a(planned.unlimited)
    over = current_a > _OVERLOADED * planned.limit_a
    peak_hour = STEP_H * current_a.argmax()
    earliest, latest = _MIDDAY_HOURS
    words = (
        f"The current in {planned.case.line} reaches {current_a.max():.1f} A, and is above "
        f"{planned.limit_a:g} A in {_times(planned.run(), over)}."
    )
    return Finding(words, [over.any() and earliest <= peak_hour <= latest])


def _tap(planned: Planned) -> Finding:
    run = planned.run()
    tap = run.grid("phase3", "tap")
    moved_kw = np.abs(run.asked("p_kw")).max()
    words = (
        f"The tap is raised in {counted(int((tap > 0).sum()), 'step')}, up to {tap.max():+.0f}, and the "
        f"current stays at {planned.current_a(run).max():.1f} A or less. Active power changes by "
        f"{moved_kw:.1f} kW."
    )
    return Finding(words, [tap.max() > 0 and not run.outcome["violation_steps"], moved_kw < _SAME_KW])


def _cut(planned: Planned) -> Finding:
    run = planned.run()
    cut_kw = -run.asked("p_kw")
    first, third = run.summary["phase1"], run.summary["phase3"]
    names = [name for name, row in zip(run.microgrids, cut_kw, strict=True) if row.max() > _SAME_KW]
    delivered_kw = np.maximum(run.rows("injections", "phase1", "p_kw")[: len(cut_kw)], 0)
    share = cut_kw.sum() / delivered_kw.sum()
    who = _listed(names) if names else "None"
    words = (
        f"{who} are cut by at most {cut_kw.max():.1f} kW each, "
        f"{STEP_H * cut_kw.sum():.0f} kWh in all, which costs {third['cost_eur'] - first['cost_eur']:.2f} "
        f"EUR. The current stays at {planned.current_a(run).max():.1f} A or less."
    )
    return Finding(words, [len(names) == 3 and share < _SMALL_CUT, not run.outcome["violation_steps"]])


def _tracks(run: RunData) -> Finding:
    count = len(run.microgrids)
    asked_kw = run.rows("injections", "phase2", "p_kw")[:count]
    planned_kw = run.rows("injections", "phase3", "p_kw")[:count]
    alike = _alike(asked_kw, planned_kw)
    return Finding(f"They differ by at most {alike.measured}.", alike.conditions)


def _alike(first_kw: Floats, second_kw: Floats) -> Finding:
    """Curves agree partly if they overlap in a figure, as the paper's do, and fully if they are equal."""
    miss_kw = np.abs(first_kw - second_kw).max()
    share = miss_kw / np.ptp(first_kw)
    words = f"{miss_kw:.2f} kW ({100 * share:.2f} % of the range)"
    return Finding(words, [share < _UNSEEN, miss_kw < _SAME_KW])


def _as_central(planned: Planned) -> Finding:
    pair = planned.run(), planned.run("central")
    export = _alike(*(run.rows("injections", "phase1", "p_kw").sum(axis=0) for run in pair))
    reserve = _alike(*(run.grid("phase1", "reserve_up_kw") for run in pair))
    costs = [f"{run.summary['phase1']['cost_eur']:.4f}" for run in pair]
    words = (
        f"With the sharing form they differ by at most {export.measured} and {reserve.measured}. "
        f"The costs are {_listed(costs)} EUR."
    )
    return Finding(words, [*export.conditions, *reserve.conditions])


def _time(planned: Planned) -> Finding:
    summaries = [planned.run("sharing", size).summary for size in planned.case.sizes]
    rounds = [summary["phase1"]["rounds"] for summary in summaries]
    seconds = [f"{summary['seconds']['phase1']:.1f}" for summary in summaries]
    words = (
        f"For {_listed(planned.case.sizes)} microgrids the sharing form takes {_listed(rounds)} rounds, and "
        f"{_listed(seconds)} s. Here the MGCCs take turns on one core; the paper has "
        "them work at once."
    )
    return Finding(words, [])
