"""A plan or a run in a few lines of text."""

from typing import Any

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
)


def heading(summary: dict[str, Any]) -> str:
    what = f"policy {summary['policy']}, seed {summary['seed']}" if "actual" in summary else "day-ahead plan"
    return f"{summary['name']}, {summary['date']}: {what}"


def digest(summary: dict[str, Any]) -> str:
    first, third = summary["phase1"], summary["phase3"]
    how = "solved centrally" if first["method"] == "central" else f"after {first['rounds']} rounds"
    columns = {
        title: summary[key] for title, key in (("Plan", "planned"), ("Reality", "actual")) if key in summary
    }
    lines = [
        heading(summary),
        f"Phase 1: {first['cost_eur']:.2f} EUR without losses, {how}; "
        f"{first['violation_steps']} steps beyond a network limit",
        f"Phases 2 and 3({third['variant']}): {third['cost_eur']:.2f} EUR without losses, "
        f"after {third['passes']} pass{'es' * (third['passes'] > 1)}",
        "",
        " " * 34 + "".join(f"{title:>11}" for title in columns),
    ]
    for label, unit, key, digits in _ROWS:
        values = ("unknown" if c[key] is None else f"{c[key]:z.{digits}f}" for c in columns.values())
        lines.append(f"{label:<30}{unit:<4}" + "".join(f"{value:>11}" for value in values))
    return "\n".join(lines + [f"\nWarning: {text}" for text in cautions(summary)])


def cautions(summary: dict[str, Any]) -> list[str]:
    """What a reader must know before quoting the figures."""
    first, actual, found = summary["phase1"], summary.get("actual", {}), []
    if not first["converged"]:
        found.append(
            f"Phase 1 had not converged after {first['rounds']} rounds, so the plan is not the optimum."
        )
    if actual.get("failed_replans"):
        found.append(
            f"{actual['failed_replans']} re-plans failed, leaving the last plan in force. See events.csv."
        )
    if actual.get("unsolved_steps"):
        found.append(f"the power flow had no solution in {actual['unsolved_steps']} steps. See events.csv.")
    return found
