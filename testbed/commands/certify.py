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
from controllers.opf.global_search import search
from controllers.opf.sqp import Opf
from scenarios.errors import InputError
from scenarios.spec.policies import POLICIES
from testbed.commands.stored_problems import StoredProblems
from testbed.progress import show_progress
from testbed.reports.words import number
from testbed.results import Results, open_results
from testbed.summary_text import aligned, heading, stoppage

_CLOSE_PERCENT = 1.0
_PROVEN = f"proven within {_CLOSE_PERCENT:g} %"
_BETTER = "SCIP found a better plan"
_ROUNDING_KW = 1e-3


@dataclass(frozen=True, repr=False, eq=False)
class Certificate:
    """`steps` has a row for each step of Phase 2, and `phase1` for each day. See docs/certify.md."""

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
    _require_certifiable(summary)
    if isinstance(time_limit_s, bool) or not isinstance(time_limit_s, Real) or not 0 < time_limit_s <= 86400:
        raise InputError(f"the time limit must be above 0 and at most 86400 s, not {time_limit_s!r}.")
    chosen, stored, rows = _chosen(steps, summary["steps"]), StoredProblems(results), []
    with threadpool_limits(1), show_progress(progress, "steps", lines=10) as update:
        for row in _phase2(stored, chosen, float(time_limit_s)):
            rows.append(row)
            update("Certifying", len(rows), len(chosen))
        days = dict.fromkeys(stored.run.timeline.day_of(step) for step in chosen)
        phase1 = pd.DataFrame([_phase1(stored, day, float(time_limit_s)) for day in days])
    table = pd.DataFrame(rows)
    return Certificate(table, phase1, _worded(stored, table, phase1, time_limit_s))


def _require_certifiable(summary: dict[str, Any]) -> None:
    if not POLICIES[summary["policy"]].coordinated:
        raise InputError(f"under the policy {summary['policy']} there is no Phase 1 or 2 to certify.")
    if not summary["complete"]:
        raise InputError(f"these results are incomplete. {stoppage(summary)}")
    keys = summary["plugins"]
    reasons = {
        "a served microgrid's units are with its owner": summary["served"],
        "events, or an earlier day, bore on a day-ahead plan": summary["phase3"]["disturbed"],
        "an MGCC is a plug-in": any(key.endswith(".mgcc") for key in keys),
        "an FMU set the charge that a day began with": summary["days"] > 1
        and any(".batteries[" in key for key in keys),
    }
    for reason in (reason for reason, holds in reasons.items() if holds):
        raise InputError(f"the planner's problems cannot be put together from these results: {reason}.")


def _chosen(steps: Iterable[int] | None, count: int) -> list[int]:
    if steps is None:
        return list(range(count))
    if isinstance(steps, str) or not isinstance(steps, Iterable) or not (listed := list(steps)):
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
    scenario, run = stored.scenario, stored.run
    settings = scenario.spec.control.phase2.model_copy(update={"time_limit_s": time_limit_s})
    model, count = NetworkModel(scenario.circuit, scenario.limits, list(run.members.bus)), len(run.microgrids)
    dp_kw, q_kvar = run.asked("p_kw"), run.rows("injections", "phase2", "q_kvar")[:count]
    dp_kw *= np.abs(dp_kw) > 2e-6  # the last stored digit, which the weight on dp would blow up
    ratings_kva = np.array(
        [len(m.generators) * sum(g.s_max_kva for g in m.generators) for m in scenario.spec.microgrids]
    )
    for step in steps:
        problem, tap, began = stored.problem(step), int(run.grid("phase2", "tap")[step]), perf_counter()
        planned = np.concatenate([problem.p_kw + dp_kw[:, step], q_kvar[:, step]])
        low, high = np.minimum(problem.low, planned), np.maximum(problem.high, planned)
        beyond = np.maximum(problem.low - low, high - problem.high)
        # Stored powers are rounded. At a generator's rating, an error e in p makes one of sqrt(2 s e) in q.
        rounding = _ROUNDING_KW + np.append(np.zeros(count), np.sqrt(2e-6 * ratings_kva))
        problem = replace(problem, low=low, high=high)
        start = Opf(model, problem, tap, settings.curtailment_weight).evaluate(planned)
        row = {"step": step, "time": run.results.prices.time[step], "tap": tap}
        row |= dict.fromkeys(["objective", "lower_bound", "gap_percent", "best_found"], np.nan)
        if start is None or not start.feasible or np.any(beyond > rounding):
            yield row | {
                "verdict": "not certified: the first pass did not hold within the reported reserves",
                "seconds": 0.0,
            }
            continue
        row["objective"] = objective = start.objective + settings.tap_weight * tap**2
        try:
            found = search(model, problem, settings, tap, start)
        except SolverError as error:
            yield row | {"verdict": f"not certified: {error}", "seconds": perf_counter() - began}
            continue
        gap = 100 * (objective - found.bound) / objective if objective else 0.0
        if found.objective < (1 - _CLOSE_PERCENT / 100) * objective:
            verdict = _BETTER + ", and time ran out" * found.timed_out
        elif gap <= _CLOSE_PERCENT:
            verdict = _PROVEN
        else:
            verdict = "not proven: " + (
                "time ran out, and the bound is weak" if found.timed_out else "the bound is weak"
            )
        row |= {"lower_bound": found.bound, "gap_percent": gap, "best_found": found.objective}
        yield row | {"verdict": verdict, "seconds": perf_counter() - began}


def _worded(stored: StoredProblems, steps: pd.DataFrame, phase1: pd.DataFrame, time_limit_s: float) -> str:
    run = stored.run
    lines = [heading(run.summary), ""]
    lines += [
        f"Phase 1, {day.date}: {day.cost_eur:.4f} EUR against the central optimum of {day.central_eur:.4f} "
        f"EUR, a gap of {number(day.gap_percent, 5, '%')}"
        + f". SCIP left open whether one costs as little as {day.lower_bound_eur:.4f} EUR"
        * (day.central_eur - day.lower_bound_eur > 1e-3 * abs(day.central_eur))
        for day in phase1.itertuples()
    ]
    cells = [["Step", "Time", "Tap", "Objective", "Lower bound", "Gap, %", "Best found"]]
    for row in steps.itertuples():
        amounts = [
            "" if np.isnan(v) else f"{v:.6g}" for v in (row.objective, row.lower_bound, row.best_found)
        ]
        gap = "" if np.isnan(row.gap_percent) else number(row.gap_percent, 2)
        cells.append(
            [str(row.step), run.timeline.label(row.step), str(row.tap), *amounts[:2], gap, amounts[2]]
        )
    lines += ["", f"Phase 2's first pass, in kW^2, with up to {time_limit_s:g} s of SCIP for each step:"]
    table = aligned(cells)
    lines += [
        f"{line:<{len(table[0])}}  {verdict}".rstrip()
        for line, verdict in zip(table, ["", *steps.verdict], strict=True)
    ]
    proven, better = (int(steps.verdict.str.startswith(words).sum()) for words in (_PROVEN, _BETTER))
    lines += [
        "",
        f"{proven} of {len(steps)} steps are {_PROVEN} of the global optimum. In {better}, SCIP found a "
        f"plan over {_CLOSE_PERCENT:g} % better.",
    ]
    if steps.verdict.str.startswith("not proven").any():
        lines.append(
            "Some are open: a weak bound does not show that a plan is poor. A longer --time-limit "
            "may close some."
        )
    if run.summary.get("risk") is not None:
        lines.append(
            "\nWarning: the policy robust keeps margins that these models do not, so each gap includes "
            "their price."
        )
    if stored.scenario.limits.counts_moves:
        lines.append(
            "\nWarning: these models take each step alone, so a gap includes what was paid to spare the tap."
        )
    if not run.summary["phase1"]["converged"]:
        lines.append(
            "\nWarning: Phase 1 had not converged, so its plan may be cheap by missing the minimum reserve."
        )
    return "\n".join(lines)
