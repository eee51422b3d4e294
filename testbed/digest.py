"""A plan or a run in a few lines of text."""

from collections.abc import Sequence
from typing import Any

ROWS = (
    ("Cost (negative is profit)", "EUR", "cost_eur", 2),
    ("Steps beyond a network limit", "", "violation_steps", 0),
    ("Highest loading", "%", "max_loading_percent", 1),
    ("Lowest voltage", "pu", "v_min_pu", 3),
    ("Highest voltage", "pu", "v_max_pu", 3),
    ("Imbalance", "kWh", "imbalance_kwh", 1),
    ("Committed reserve missing", "kWh", "reserve_shortfall_kwh", 1),
    ("Minimum reserve missing", "kWh", "below_min_reserve_kwh", 1),
    ("Renewables curtailed", "kWh", "curtailed_kwh", 1),
)
_MOST_MICROGRIDS = 12


def heading(summary: dict[str, Any]) -> str:
    policy, days = summary["policy"], summary["days"]
    if "actual" in summary:
        what = f"policy {policy}, seed {summary['seed']}"
    else:
        what = "day-ahead plan" + f" under {policy}" * (policy in ("robust", "selfish", "perfect"))
    return f"{summary['name']}, {f'{days} days from ' * (days > 1)}{summary['date']}: {what}"


def digest(summary: dict[str, Any]) -> str:
    columns = {
        title: summary[key] for title, key in (("Plan", "planned"), ("Reality", "actual")) if key in summary
    }
    lines = [heading(summary), *_phases(summary), "", " " * 34 + "".join(f"{title:>11}" for title in columns)]
    for label, unit, key, digits in ROWS:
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


def _phases(summary: dict[str, Any]) -> list[str]:
    first, third = summary["phase1"], summary["phase3"]
    if first["method"] == "alone":
        return ["Each member trades alone, and nobody checks the network or the minimum reserves"]
    how = "solved centrally" if first["method"] == "central" else f"after {first['rounds']} rounds"
    return [
        f"Phase 1: {first['cost_eur']:.2f} EUR without losses, {how}; "
        f"{first['violation_steps']} steps beyond a network limit",
        f"Phases 2 and 3({third['variant']}): {third['cost_eur']:.2f} EUR without losses, "
        f"after {third['passes']} pass{'es' * (third['passes'] > 1)}",
    ]


def cautions(summary: dict[str, Any]) -> list[str]:
    """What a reader must know before quoting the figures."""
    first, actual, found = summary["phase1"], summary.get("actual", {}), []
    if not first["converged"]:
        found.append(
            f"Phase 1 had not converged after {first['rounds']} rounds, so the plan is not the optimum."
            if summary["days"] == 1
            else "Phase 1 did not converge on every day, so the plan is not the optimum. See events.csv."
        )
    planned = summary["planned"]
    if summary["policy"] == "perfect" and (planned["violation_steps"] or planned["below_min_reserve_steps"]):
        found.append(
            "even with the actual values no plan keeps every limit, so perfect follows the nearest one."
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
    return found
