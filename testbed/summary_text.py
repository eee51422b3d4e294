"""A plan or a run in a few lines of text."""

from collections.abc import Iterable, Sequence
from typing import Any

from scenarios.spec.policies import POLICIES

_ROWS = (
    ("Cost (negative is profit)", "EUR", "cost_eur", 2),
    ("Steps beyond a network limit", "", "violation_steps", 0),
    ("Highest loading", "%", "max_loading_percent", 1),
    ("Lowest voltage", "pu", "v_min_pu", 3),
    ("Highest voltage", "pu", "v_max_pu", 3),
    ("Imbalance", "kWh", "imbalance_kwh", 1),
    ("Committed reserve missing", "kWh", "reserve_shortfall_kwh", 1),
    ("Minimum reserve missing", "kWh", "below_min_reserve_kwh", 1),
    ("Renewables curtailed", "kWh", "curtailed_kwh", 1),
    ("Reserve not deliverable", "kWh", "undeliverable_kwh", 1),
)
_FURTHER_ROWS = (  # shown where they are not zero
    ("Minimum not deliverable", "kWh", "below_min_deliverable_kwh", 1),
    ("Reserve called", "kWh", "asked_kwh", 1),
    ("Called, and not delivered", "kWh", "undelivered_kwh", 1),
    ("Load shed", "kWh", "shed_kwh", 1),
    ("Load not supplied", "kWh", "unsupplied_kwh", 1),
    ("Generator starts", "", "starts", 0),
    ("Tap moves", "", "tap_moves", 0),
)
MARKET_ITEMS = "energy", "imbalance", "reserve", "reserve_penalty", "activation", "tap"
_MOST_MICROGRIDS = 12


def rows(outcomes: Iterable[dict[str, Any]]) -> list[tuple[str, str, str, int]]:
    """The label, unit, key and decimals of each figure worth showing."""
    shown = {key for outcome in outcomes for _, _, key, _ in _FURTHER_ROWS if (outcome[key] or 0) >= 0.05}
    return [*_ROWS, *(row for row in _FURTHER_ROWS if row[2] in shown)]


def heading(summary: dict[str, Any]) -> str:
    policy, days = summary["policy"], summary["days"]
    if "actual" in summary or not summary["complete"]:
        own = summary["plugins"].get("plugins.policy", "").rpartition(":")[2].strip("<>")
        what = f"policy {policy}{f' ({own})' * bool(own)}, seed {summary['seed']}"
        what += ", INCOMPLETE" * (not summary["complete"])
    else:
        what = "day-ahead plan" + f" under {policy}" * POLICIES[policy].changes_day_ahead_plan
    return f"{summary['name']}, {f'{days} days from ' * (days > 1)}{summary['date']}: {what}"


def stoppage(summary: dict[str, Any]) -> str:
    stopped = summary["stopped"]
    return f"The run stopped after {stopped['steps']} of {summary['steps']} steps: {stopped['cause']}."


def kept(summary: dict[str, Any], folder: object) -> str:
    what = f"The {steps} finished steps" if (steps := summary["stopped"]["steps"]) else "The finished plans"
    where = "this exception's `results`" if folder is None else f"kept in {folder}"
    return f"{what} are {where}, marked as incomplete."


def digest(summary: dict[str, Any]) -> str:
    if not summary["complete"]:
        return f"{heading(summary)}\n{stoppage(summary)} There are no totals."
    columns = {
        title: summary[key] for title, key in (("Plan", "planned"), ("Reality", "actual")) if key in summary
    }
    lines = [heading(summary), *_phases(summary), "", " " * 34 + "".join(f"{title:>11}" for title in columns)]
    for label, unit, key, digits in rows(columns.values()):
        lines.append(f"{label:<30}{unit:<4}" + "".join(_cell(c[key], digits) for c in columns.values()))
    title, outcome = list(columns.items())[-1]
    lines += ["", f"{f'Each microgrid ({title.lower()})':<30}EUR {'Its bill':>11}{'If alone':>11}"]
    for name, eur in list(outcome["microgrids"].items())[:_MOST_MICROGRIDS]:
        lines.append(f"{name:<34}{_cell(eur['cost_eur'], 2)}{_cell(eur['alone_eur'], 2)}")
    if (more := len(outcome["microgrids"]) - _MOST_MICROGRIDS) > 0:
        lines.append(f"and {more} more, in bills.csv")
    return "\n".join(lines + [f"\nWarning: {text}" for text in cautions(summary)])


def aligned(cells: Sequence[Sequence[str]]) -> list[str]:
    """A table as lines, with its first column to the left."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    ]


def _cell(value: float | None, digits: int) -> str:
    return f"{'unknown':>11}" if value is None else f"{value:z11.{digits}f}"


def _cost(figures: dict[str, Any]) -> str:
    return "an unknown cost" if figures["cost_eur"] is None else f"{figures['cost_eur']:.2f} EUR"


def _phases(summary: dict[str, Any]) -> list[str]:
    first, third = summary["phase1"], summary["phase3"]
    if first["method"] == "alone":
        return ["Each member trades alone, and nobody checks the network or the minimum reserves"]
    how = "solved centrally" if first["method"] == "central" else f"after {first['rounds']} rounds"
    return [
        f"Phase 1: {_cost(first)} without losses, {how}; "
        f"{first['violation_steps']} steps beyond a network limit",
        *gap_lines(first),
        f"Phases 2 and 3({third['variant']}): {_cost(third)} without losses, "
        f"after {third['passes']} pass{'es' * (third['passes'] > 1)}",
    ]


def gap_lines(first: dict[str, Any]) -> list[str]:
    if not first["heuristic"]:
        return []
    if first["gap_percent"] is None:
        return ["Its yes-or-no choices were made by a heuristic, and were not compared with a central solve"]
    return [
        f"With its yes-or-no choices, that is {first['gap_percent']:z.2f} % from the central solve's "
        f"{first['central_cost_eur']:.2f} EUR. No plan costs less than {first['lower_bound_eur']:.2f} EUR"
    ]


def cautions(summary: dict[str, Any]) -> list[str]:
    """What a reader must know before quoting the figures."""
    if not summary["complete"]:
        return [stoppage(summary)]
    first, actual, found = summary["phase1"], summary.get("actual", {}), []
    if not first["converged"]:
        found.append(
            f"Phase 1 had not converged after {first['rounds']} rounds, so the plan is not the optimum."
            if summary["days"] == 1
            else "Phase 1 did not converge on every day, so the plan is not the optimum. See events.csv."
        )
    planned = summary["planned"]
    if POLICIES[summary["policy"]].perfect_foresight and (
        planned["violation_steps"] or planned["below_min_reserve_steps"]
    ):
        found.append(
            "even with the actual values no plan keeps every limit, "
            f"so {summary['policy']} follows the nearest one."
        )
    if "risk" in summary and summary["risk"] is None:
        found.append("the policy robust has no forecast_error to take margins from, so it acts as replan.")
    if steps := (actual or planned)["reduced_margin_steps"]:
        found.append(
            f"the full margins could not be kept in {steps} steps, where the risk is higher than asked."
        )
    if actual.get("unconverged_replans"):
        found.append(f"Phase 1 did not converge in {actual['unconverged_replans']} re-plans. See events.csv.")
    if actual.get("failed_replans"):
        found.append(
            f"{actual['failed_replans']} re-plans failed, leaving the last plan in force. See events.csv."
        )
    if actual.get("unsolved_steps"):
        found.append(f"the power flow had no solution in {actual['unsolved_steps']} steps. See events.csv.")
    return found + _disturbances(summary)


def _disturbances(summary: dict[str, Any]) -> list[str]:
    planned, actual, found = summary["planned"], summary.get("actual", {}), []
    if served := summary["served"]:
        bill = [(actual or planned)["bill_eur"][item] for item in MARKET_ITEMS]
        market = "" if None in bill else f" The market's part of the bill is {sum(bill):.2f} EUR."
        found.append(
            f"the units of {', '.join(served)} are known to the owner alone, so no total that needs their "
            "costs "
            f"is known, and no chart has their load or sun.{market}"
        )
    if (kwh := actual.get("undelivered_kwh") or 0) >= 0.05:
        found.append(
            f"{kwh:.1f} kWh of the {actual['asked_kwh']:.1f} kWh of reserve called were not delivered."
        )
    if absent := summary["phase3"]["absent"]:
        found.append(
            f"a microgrid had no supply or did not answer a day ahead, {absent} time{'s' * (absent > 1)}, "
            "and "
            "so committed nothing for that day. See events.csv."
        )
    if summary["phase3"]["disturbed"] and (planned["violation_steps"] or planned["below_min_reserve_steps"]):
        found.append(
            "events, or an earlier day, left no day-ahead plan that keeps every limit, so the nearest one is "
            "followed."
        )
    if count := actual.get("partial_replans"):
        found.append(
            f"{count} re-plan{'s' * (count > 1)} went without an MGCC that did not answer. See events.csv."
        )
    if actual.get("unsupplied_steps"):
        lost = "" if (kwh := actual["unsupplied_kwh"]) is None else f", and {kwh:.1f} kWh of load with them"
        found.append(f"some buses were cut off{lost}. They count as 0 pu, and the lost load has no price.")
    return found
