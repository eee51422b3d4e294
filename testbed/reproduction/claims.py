"""What the paper reports of its case studies, beside what the plans here show."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controllers.priorities import TOLERANCE_KW
from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from testbed.reports.run_data import RunData
from testbed.reports.words import counted
from testbed.reproduction.cases import Planned

_OPTIMAL = 1e-4  # of the central cost
_SAME_PRICE = 1e-3  # of the price
_SAME_KW = 2 * TOLERANCE_KW
_UNSEEN = 0.005  # of a curve's range: less than the width of its line in a figure


class Claim(NamedTuple):
    case: int
    claim: str
    measured: str
    agrees: str  # yes, partly, no or not comparable


Finding = tuple[str, Sequence[bool | np.bool]]  # in words, and each condition of the claim


def claims(first: Planned, second: Planned) -> Iterator[Claim]:
    one, two = first.case.sizes, second.case.sizes
    listed: list[tuple[Planned, str, Finding]] = [
        (
            first,
            "Algorithm 1 reaches the central optimum in about 100 rounds.",
            _converges(first, one[:1], 100),
        ),
        (
            first,
            "With tuned step sizes, Algorithm 1 converges as fast for 8 and 12 microgrids.",
            _converges(first, one[1:], 100),
        ),
        (first, "The minimum reserve always holds.", _reserve(first.run())),
        (
            first,
            "The internal energy price is the buy price when importing, the sell price when exporting, "
            "and between them otherwise.",
            _energy_price(first.run()),
        ),
        (
            first,
            "The internal price of up reserve is the market's, except late in the day.",
            _reserve_price(first.run()),
        ),
        (
            first,
            "Without current limits, the line behind MG1 and MG2 is overloaded around midday.",
            _overload(first),
        ),
        (first, "Raising the tap clears that, and no active power changes.", _tap(first)),
        (first, "Phase 1 takes 800 s, and no longer with more microgrids.", _time(first)),
        (
            second,
            "Algorithm 1 reaches the central optimum in about 150 rounds, for 8, 12 and 16 microgrids.",
            _converges(second, two, 150),
        ),
        (second, "The negotiated export and up reserve equal the central ones.", _as_central(second)),
        (second, "The minimum reserve always holds, also after Phase 3.", _reserve(second.run())),
        (
            second,
            "Without current limits, the line behind three microgrids is overloaded around midday.",
            _overload(second),
        ),
        (second, "A small cut by those three clears that.", _cut(second)),
        (second, "Phase 3 delivers the output that Phase 2 asked for.", _tracks(second.run())),
        (second, "Phase 1 takes 1200 s, and no longer with more microgrids.", _time(second)),
    ]
    for planned, claim, (measured, met) in listed:
        agrees = "not comparable" if not met else "yes" if all(met) else "partly" if any(met) else "no"
        if measured:
            yield Claim(planned.case.number, claim, measured, agrees)


def _listed(items: Sequence[object]) -> str:
    *rest, last = map(str, items)
    return f"{', '.join(rest)} and {last}" if rest else last


def _times(run: RunData, steps: Bools) -> str:
    edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)).reshape(-1, 2)
    clock = [*run.timeline.clock, "24:00"]
    spans = [f"{clock[first]} to {clock[end]}" for first, end in edges]
    return counted(int(steps.sum()), "step") + (f" ({_listed(spans)})" if spans else "")


def _converges(planned: Planned, sizes: Sequence[int], about: int) -> Finding:
    words, met = [], []
    for size in sizes:
        optimum = abs(planned.run("central", size).summary["phase1"]["cost_eur"])
        for method, form in ("printed", f"{size} microgrids: as printed it"), ("sharing", "The sharing form"):
            run, gap = planned.run(method, size), planned.gap_eur(method, size)[-1] / optimum
            rounds, settled = (run.summary["phase1"][key] for key in ("rounds", "converged"))
            short_kw = run.results.rounds.below_min_reserve_kw.iloc[-1]
            if settled:
                words.append(f"{form} takes {rounds} rounds, to a gap of {100 * gap:.5f} %.")
            else:
                words.append(
                    f"{form} has not settled after {rounds} rounds, and is {short_kw:.0f} kW short of "
                    "reserve."
                )
            met += [settled and gap < _OPTIMAL and rounds <= 1.5 * about] * (method == "printed")
    return " ".join(words), met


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
    return words, [min(spare_kw) > -_SAME_KW]


def _energy_price(run: RunData) -> Finding:
    export_kw, price = (
        run.rows("injections", "phase1", "p_kw").sum(axis=0),
        run.price("internal_energy_price"),
    )
    buy, sell = run.price("buy_price"), run.price("sell_price")
    kinds = {
        "importing": (export_kw < -_SAME_KW, np.isclose(price, buy, _SAME_PRICE)),
        "exporting": (export_kw > _SAME_KW, np.isclose(price, sell, _SAME_PRICE)),
        "balanced": (np.abs(export_kw) <= _SAME_KW, (sell <= price) & (price <= buy)),
    }
    counts = [f"{right[steps].sum()} of {steps.sum()} {kind}" for kind, (steps, right) in kinds.items()]
    return f"So it is in {_listed(counts)} steps.", [right[steps].all() for steps, right in kinds.values()]


def _reserve_price(run: RunData) -> Finding:
    price = run.price("internal_reserve_up_price")
    raised = price > (1 + _SAME_PRICE) * run.price("reserve_up_price")
    late = np.arange(len(price)) >= 2 * len(price) / 3
    words = f"It is higher in {_times(run, raised)}, up to {price.max():.4f} EUR/kWh."
    return words, [raised[late].any(), not raised[~late].any()]


def _overload(planned: Planned) -> Finding:
    current_a = planned.current_a(planned.unlimited)
    over, hour = current_a > 1.001 * planned.limit_a, STEP_H * current_a.argmax()
    words = (
        f"The current in {planned.case.line} reaches {current_a.max():.1f} A, and is above "
        f"{planned.limit_a:g} A in {_times(planned.run(), over)}."
    )
    return words, [over.any() and 10 <= hour <= 15]


def _tap(planned: Planned) -> Finding:
    run = planned.run()
    tap, moved_kw = run.grid("phase3", "tap"), np.abs(run.asked("p_kw")).max()
    words = (
        f"The tap is raised in {counted(int((tap > 0).sum()), 'step')}, up to {tap.max():+.0f}, and the "
        f"current stays at {planned.current_a(run).max():.1f} A or less. Active power changes by "
        f"{moved_kw:.1f} kW."
    )
    return words, [tap.max() > 0 and not run.outcome["violation_steps"], moved_kw < _SAME_KW]


def _cut(planned: Planned) -> Finding:
    run = planned.run()
    cut_kw, first, third = -run.asked("p_kw"), run.summary["phase1"], run.summary["phase3"]
    names = [name for name, row in zip(run.microgrids, cut_kw, strict=True) if row.max() > _SAME_KW]
    delivered_kw = np.maximum(run.rows("injections", "phase1", "p_kw")[: len(cut_kw)], 0)
    share = cut_kw.sum() / delivered_kw.sum()
    words = (
        f"{_listed(names or ['None'])} are cut by at most {cut_kw.max():.1f} kW each, "
        f"{STEP_H * cut_kw.sum():.0f} kWh in all, which costs {third['cost_eur'] - first['cost_eur']:.2f} "
        f"EUR. The current stays at {planned.current_a(run).max():.1f} A or less."
    )
    return words, [len(names) == 3 and share < 0.05, not run.outcome["violation_steps"]]


def _tracks(run: RunData) -> Finding:
    words, met = _alike(
        *(run.rows("injections", s, "p_kw")[: len(run.microgrids)] for s in ("phase2", "phase3"))
    )
    return f"They differ by at most {words}.", met


def _alike(first_kw: Floats, second_kw: Floats) -> Finding:
    """Curves agree partly if they overlap in a figure, as the paper's do, and fully if they are equal."""
    miss_kw = np.abs(first_kw - second_kw).max()
    share = miss_kw / np.ptp(first_kw)
    return f"{miss_kw:.2f} kW ({100 * share:.2f} % of the range)", [share < _UNSEEN, miss_kw < _SAME_KW]


def _as_central(planned: Planned) -> Finding:
    pair = planned.run(), planned.run("central")
    export = _alike(*(run.rows("injections", "phase1", "p_kw").sum(axis=0) for run in pair))
    reserve = _alike(*(run.grid("phase1", "reserve_up_kw") for run in pair))
    costs = [f"{run.summary['phase1']['cost_eur']:.4f}" for run in pair]
    words = (
        f"With the sharing form they differ by at most {export[0]} and {reserve[0]}. "
        f"The costs are {_listed(costs)} EUR."
    )
    return words, [*export[1], *reserve[1]]


def _time(planned: Planned) -> Finding:
    summaries = [planned.run("sharing", size).summary for size in planned.case.sizes]
    rounds, seconds = [s["phase1"]["rounds"] for s in summaries], [s["seconds"]["phase1"] for s in summaries]
    words = (
        f"For {_listed(planned.case.sizes)} microgrids the sharing form takes {_listed(rounds)} rounds, and "
        f"{_listed([f'{s:.1f}' for s in seconds])} s. Here the MGCCs take turns on one core; the paper has "
        "them work at once."
    )
    return words, []
