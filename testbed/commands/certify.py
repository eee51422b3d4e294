"""The verb `certify`: how far a stored day-ahead plan is from the best possible, in Phases 1 and 2."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from controllers.errors import SolverError
from controllers.network.model import NetworkModel
from controllers.opf.global_search import Search, search
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.problem import Opf, StepProblem
from controllers.priorities import ROUNDING
from controllers.solvers.lockstep import alone
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.spec.control import Phase2Settings
from scenarios.spec.policies import POLICIES
from testbed.cautions import stoppage
from testbed.commands.stored_problems import StoredProblems
from testbed.progress import show_progress
from testbed.reports.words import number
from testbed.results import Results, open_results
from testbed.summary_text import aligned, heading

_CLOSE_PERCENT = 1.0
_PROVEN = f"proven within {_CLOSE_PERCENT:g} %"
_BETTER = "SCIP found a better plan"
_NOT_PROVEN = "not proven"
_LAST_DIGIT_KW = 2e-6  # of the stored powers
_MOST_TIME_S = 86400


@dataclass(frozen=True, repr=False, eq=False)
class Certificate:
    """`steps` has a row for each step of Phase 2, and `phase1` for each day.

    See docs/how-to/certify-optimality.md.
    """

    steps: pd.DataFrame
    phase1: pd.DataFrame
    _text: str

    def __repr__(self) -> str:
        return self._text


def certify(
    source: str | Path | Results,
    *,
    steps: Iterable[int] | None = None,
    time_limit_s: float = 10.0,
    progress: bool = False,
) -> Certificate:
    """Start SCIP from the plan of each of the `steps`, counted from 0, and solve Phase 1 centrally."""
    results = source if isinstance(source, Results) else open_results(source)
    summary = results.summary
    _require_certifiable(results)
    _require_time_limit(time_limit_s)
    chosen = _chosen(steps, summary["steps"])
    stored = StoredProblems(results)
    rows = []
    with threadpool_limits(1), show_progress(progress, "steps", lines=10) as update:
        for row in _phase2(stored, chosen, float(time_limit_s)):
            rows.append(row)
            update("Certifying", len(rows), len(chosen))
        days = dict.fromkeys(stored.run.timeline.day_of(step) for step in chosen)
        phase1 = pd.DataFrame([_phase1(stored, day, float(time_limit_s)) for day in days])
    phase2 = pd.DataFrame(rows)
    return Certificate(steps=phase2, phase1=phase1, _text=_text(stored, phase2, phase1, time_limit_s))


def _require_time_limit(seconds: Any) -> None:
    is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
    if not is_number or not 0 < seconds <= _MOST_TIME_S:
        raise InputError(f"the time limit must be above 0 and at most {_MOST_TIME_S} s, not {seconds!r}.")


def _require_certifiable(results: Results) -> None:
    summary = results.summary
    if not POLICIES[summary["policy"]].coordinated:
        raise InputError(f"under the policy {summary['policy']} there is no Phase 1 or 2 to certify.")
    if not summary["complete"]:
        raise InputError(f"these results are incomplete. {stoppage(summary)}")
    keys = summary["plugins"]
    driven = set(results.connections.get("target_variable", ()))
    has_measured_soc = "soc_percent" in driven or any(".batteries[" in key for key in keys)
    reasons = {
        "a served microgrid's units are with its owner": summary["served"],
        "events, or an earlier day, bore on a day-ahead plan": summary["phase3"]["disturbed"],
        "they do not hold each car's power, nor each day's conditions of a charger or a heat pump": (
            not {"cars", "indoor_c"}.isdisjoint(results.units)
        ),
        "an MGCC is a plug-in": any(key.endswith(".mgcc") for key in keys),
        "a component set the state of charge that a day began with": summary["days"] > 1 and has_measured_soc,
    }
    for reason, holds in reasons.items():
        if holds:
            raise InputError(f"the planner's problems cannot be put together from these results: {reason}.")


def _chosen(steps: Iterable[int] | None, count: int) -> list[int]:
    if steps is None:
        return list(range(count))
    listed = []
    if isinstance(steps, Iterable) and not isinstance(steps, str):
        listed = list(steps)
    if not listed:
        raise InputError(f"the steps must be a list of numbers, not {steps!r}.")
    for step in listed:
        if isinstance(step, bool) or not isinstance(step, Integral) or not 0 <= step < count:
            raise InputError(f"there is no step {step!r}. These results have the steps 0 to {count - 1}.")
    return sorted(set(map(int, listed)))


def _phase1(stored: StoredProblems, day: int, seconds: float) -> dict[str, Any]:
    plan_eur, central_eur, bound_eur = stored.phase1_costs_eur(day, seconds)
    gap = 100 * (plan_eur - central_eur) / abs(central_eur) if central_eur else np.nan
    return {
        "date": stored.run.timeline.dates[day],
        "cost_eur": plan_eur,
        "central_eur": central_eur,
        "gap_percent": gap,
        "lower_bound_eur": bound_eur,
    }


def _phase2(stored: StoredProblems, steps: list[int], time_limit_s: float) -> Iterator[dict[str, Any]]:
    """The row of each of these steps."""
    scenario, run = stored.scenario, stored.run
    settings = scenario.spec.control.phase2.model_copy(update={"time_limit_s": time_limit_s})
    model = NetworkModel(scenario.circuit, scenario.limits, list(run.members.bus))
    count = len(run.microgrids)
    q_kvar = run.rows("injections", "phase2", "q_kvar")[:count]
    dp_kw = run.asked("p_kw")
    dp_kw *= np.abs(dp_kw) > _LAST_DIGIT_KW  # which the weight on dp would blow up
    ratings_kva = np.array(
        [len(m.generators) * sum(g.s_max_kva for g in m.generators) for m in scenario.spec.microgrids]
    )
    # Stored powers are rounded. At a generator's rating, an error e in p makes one of sqrt(2 s e) in q.
    rounding = (
        ROUNDING * run.base_kw
        + _LAST_DIGIT_KW
        + np.append(np.zeros(count), np.sqrt(_LAST_DIGIT_KW * ratings_kva))
    )
    for step in steps:
        problem = stored.problem(step)
        tap = int(run.grid("phase2", "tap")[step])
        planned = np.concatenate([problem.p_kw + dp_kw[:, step], q_kvar[:, step]])
        figures = _certify_step(model, problem, settings, tap=tap, planned=planned, rounding=rounding)
        yield {"step": step, "time": run.results.prices.time[step], "tap": tap, **figures}


def _certify_step(
    model: NetworkModel,
    problem: StepProblem,
    settings: Phase2Settings,
    *,
    tap: int,
    planned: Floats,
    rounding: Floats,
) -> dict[str, Any]:
    """The figures and the verdict for the `planned` p and q, which may leave their bounds by `rounding`."""
    began = perf_counter()
    objective = Phase2Objective.of(settings, model.neutral_tap)
    widened = replace(problem, low=np.minimum(problem.low, planned), high=np.maximum(problem.high, planned))
    beyond = np.maximum(problem.low - widened.low, widened.high - problem.high)
    start = alone(Opf(model=model, problem=widened, tap=tap, objective=objective).evaluate(planned))

    row: dict[str, Any] = dict.fromkeys(["objective", "lower_bound", "gap_percent", "best_found"], np.nan)
    if start is None or not start.feasible or np.any(beyond > rounding):
        row["verdict"] = "not certified: the first pass did not hold within the reported reserves"
        row["seconds"] = 0.0
        return row
    total = objective.total(start.objective, tap)
    row["objective"] = total
    try:
        found = search(model, widened, settings, tap, start)
    except SolverError as error:
        row["verdict"] = f"not certified: {error}"
    else:
        gap_percent = 100 * (total - found.bound) / total if total else 0.0
        row["lower_bound"] = found.bound
        row["gap_percent"] = gap_percent
        row["best_found"] = found.objective
        row["verdict"] = _verdict(found, total, gap_percent)
    row["seconds"] = perf_counter() - began
    return row


def _verdict(found: Search, planned_objective: float, gap_percent: float) -> str:
    if found.objective < (1 - _CLOSE_PERCENT / 100) * planned_objective:
        return f"{_BETTER}, and time ran out" if found.timed_out else _BETTER
    if gap_percent <= _CLOSE_PERCENT:
        return _PROVEN
    if found.timed_out:
        return f"{_NOT_PROVEN}: time ran out, and the bound is weak"
    return f"{_NOT_PROVEN}: the bound is weak"


def _text(stored: StoredProblems, steps: pd.DataFrame, phase1: pd.DataFrame, time_limit_s: float) -> str:
    lines = [
        heading(stored.run.summary),
        "",
        *[_phase1_line(day) for day in phase1.itertuples()],
        "",
        f"Phase 2's first pass, in kW^2, with up to {time_limit_s:g} s of SCIP for each step:",
        *_phase2_table(stored, steps),
        "",
        *_phase2_conclusion(steps),
    ]
    for warning in _warnings(stored):
        lines += ["", f"Warning: {warning}"]
    return "\n".join(lines)


def _phase1_line(day: Any) -> str:
    line = (
        f"Phase 1, {day.date}: {day.cost_eur:.4f} EUR against the central optimum of {day.central_eur:.4f} "
        f"EUR, a gap of {number(day.gap_percent, 5, '%')}"
    )
    if day.central_eur - day.lower_bound_eur > 1e-3 * abs(day.central_eur):
        line += f". SCIP left open whether one costs as little as {day.lower_bound_eur:.4f} EUR"
    return line


def _phase2_table(stored: StoredProblems, steps: pd.DataFrame) -> list[str]:
    def amount(value: float) -> str:
        return "" if np.isnan(value) else f"{value:.6g}"

    cells = [["Step", "Time", "Tap", "Objective", "Lower bound", "Gap, %", "Best found"]]
    for row in steps.itertuples():
        cells.append(
            [
                str(row.step),
                stored.run.timeline.label(row.step),
                str(row.tap),
                amount(row.objective),
                amount(row.lower_bound),
                "" if np.isnan(row.gap_percent) else number(row.gap_percent, 2),
                amount(row.best_found),
            ]
        )
    table = aligned(cells)
    width = len(table[0])
    verdicts = ["", *steps.verdict]
    return [f"{line:<{width}}  {verdict}".rstrip() for line, verdict in zip(table, verdicts, strict=True)]


def _phase2_conclusion(steps: pd.DataFrame) -> list[str]:
    proven = int(steps.verdict.str.startswith(_PROVEN).sum())
    better = int(steps.verdict.str.startswith(_BETTER).sum())
    lines = [
        f"{proven} of {len(steps)} steps are {_PROVEN} of the global optimum. In {better}, SCIP found a "
        f"plan over {_CLOSE_PERCENT:g} % better."
    ]
    if steps.verdict.str.startswith(_NOT_PROVEN).any():
        lines.append(
            "Some are open: a weak bound does not show that a plan is poor. A longer --time-limit "
            "may close some."
        )
    return lines


def _warnings(stored: StoredProblems) -> Iterator[str]:
    summary = stored.run.summary
    if stored.run.policy.has_nodal_prices:
        yield (
            "this plan has nodal prices. It is compared here with the paper's objectives for Phases 1 and 2, "
            "which it does not minimise, so no gap here says how far it is from its own optimum."
        )
    if summary.get("risk") is not None:
        yield "this plan keeps margins that these models do not, so each gap includes their price."
    if stored.scenario.limits.counts_moves:
        yield "these models take each step alone, so a gap includes what was paid to spare the tap."
    if not summary["phase1"]["converged"]:
        yield "Phase 1 had not converged, so its plan may be cheap by missing the minimum reserve."
