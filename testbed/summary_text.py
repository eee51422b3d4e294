"""A plan or a run in a few lines of text."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from scenarios.spec.policies import POLICIES

RESERVE_UNIT = "kW·h"  # of reserve capacity: kW held ready, times hours. It is not energy
RESERVE_NOTE = f"{RESERVE_UNIT} is of reserve capacity: kW held ready, times hours."
LEAST_SHOWN = 0.05  # a smaller amount prints as 0.0


class Metric(NamedTuple):
    """A headline figure, with its key in the summary's `planned` and `actual`."""

    label: str
    unit: str
    key: str
    decimals: int

    @property
    def label_with_unit(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else self.label


_METRICS = (
    Metric("Cost (negative is profit)", "EUR", "cost_eur", decimals=2),
    Metric("Steps beyond a network limit", "", "violation_steps", decimals=0),
    Metric("Highest loading", "%", "max_loading_percent", decimals=1),
    Metric("Lowest voltage", "pu", "v_min_pu", decimals=3),
    Metric("Highest voltage", "pu", "v_max_pu", decimals=3),
    Metric("Imbalance", "kWh", "imbalance_kwh", decimals=1),
    Metric("Committed reserve missing", RESERVE_UNIT, "reserve_shortfall_kwh", decimals=1),
    Metric("Minimum reserve missing", RESERVE_UNIT, "below_min_reserve_kwh", decimals=1),
    Metric("Renewables curtailed", "kWh", "curtailed_kwh", decimals=1),
    Metric("Reserve not deliverable", RESERVE_UNIT, "undeliverable_kwh", decimals=1),
)
_FURTHER_METRICS = (  # shown where they are not zero
    Metric("Minimum not deliverable", RESERVE_UNIT, "below_min_deliverable_kwh", decimals=1),
    Metric("Reserve activation requested", "kWh", "asked_kwh", decimals=1),
    Metric("Activation not delivered", "kWh", "undelivered_kwh", decimals=1),
    Metric("Load shed", "kWh", "shed_kwh", decimals=1),
    Metric("Load not supplied", "kWh", "unsupplied_kwh", decimals=1),
    Metric("Generator starts", "", "starts", decimals=0),
    Metric("Tap moves", "", "tap_moves", decimals=0),
)
MARKET_ITEMS = "energy", "imbalance", "reserve", "reserve_penalty", "activation", "tap"
_MOST_MICROGRIDS = 12


def metrics(outcomes: Iterable[dict[str, Any]]) -> list[Metric]:
    """The headline figures to show for these outcomes."""
    outcomes = list(outcomes)
    shown = list(_METRICS)
    for metric in _FURTHER_METRICS:
        if any(_is_visible(outcome[metric.key]) for outcome in outcomes):
            shown.append(metric)
    return shown


def _is_visible(amount: float | None) -> bool:
    return amount is not None and amount >= LEAST_SHOWN


def outcomes_of(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The planned figures and, of a simulated run, the actual ones, by their column's title."""
    outcomes = {"Plan": summary["planned"]}
    if "actual" in summary:
        outcomes["Reality"] = summary["actual"]
    return outcomes


def counted(count: int, noun: str, plural: str | None = None) -> str:
    if count == 1:
        return f"{count} {noun}"
    return f"{count} {noun}s" if plural is None else f"{count} {plural}"


def heading(summary: dict[str, Any]) -> str:
    policy = summary["policy"]
    if "actual" in summary or not summary["complete"]:
        what = f"policy {policy}"
        plugin = summary["plugins"].get("plugins.policy", "").rpartition(":")[2].strip("<>")
        if plugin:
            what += f" ({plugin})"
        what += f", seed {summary['seed']}"
        if not summary["complete"]:
            what += ", INCOMPLETE"
    else:
        what = "day-ahead plan"
        if POLICIES[policy].changes_day_ahead_plan:
            what += f" under {policy}"
    when = summary["date"]
    if summary["days"] > 1:
        when = f"{summary['days']} days from {when}"
    return f"{summary['name']}, {when}: {what}"


def stoppage(summary: dict[str, Any]) -> str:
    stopped = summary["stopped"]
    return f"The run stopped after {stopped['steps']} of {summary['steps']} steps: {stopped['cause']}."


def kept(summary: dict[str, Any], folder: object) -> str:
    """Say where the results of a run that stopped early are."""
    steps = summary["stopped"]["steps"]
    what = f"The {steps} finished steps" if steps else "The finished plans"
    where = "this exception's `results`" if folder is None else f"kept in {folder}"
    return f"{what} are {where}, marked as incomplete."


def as_text(summary: dict[str, Any]) -> str:
    if not summary["complete"]:
        return f"{heading(summary)}\n{stoppage(summary)} There are no totals."
    outcomes = outcomes_of(summary)
    lines = [heading(summary), *_phases(summary), ""]
    lines.append(" " * 34 + "".join(f"{title:>11}" for title in outcomes))
    for metric in metrics(outcomes.values()):
        cells = "".join(_cell(outcome[metric.key], metric.decimals) for outcome in outcomes.values())
        lines.append(f"{metric.label:<30}{metric.unit:<4}{cells}")
    lines += [RESERVE_NOTE, ""]
    last = list(outcomes)[-1]
    lines += _bills(f"Each microgrid ({last.lower()})", outcomes[last]["microgrids"])
    lines += [f"\nWarning: {text}" for text in cautions(summary)]
    return "\n".join(lines)


def _bills(title: str, bills: dict[str, Any]) -> list[str]:
    lines = [f"{title:<30}EUR {'Its bill':>11}{'If alone':>11}"]
    for name, eur in list(bills.items())[:_MOST_MICROGRIDS]:
        lines.append(f"{name:<34}{_cell(eur['cost_eur'], 2)}{_cell(eur['alone_eur'], 2)}")
    if len(bills) > _MOST_MICROGRIDS:
        lines.append(f"and {len(bills) - _MOST_MICROGRIDS} more, in bills.csv")
    return lines


def aligned(cells: Sequence[Sequence[str]]) -> list[str]:
    """A table as lines of text. The first column is aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for label, *values in cells:
        padded = [value.rjust(width) for value, width in zip(values, widths[1:], strict=True)]
        lines.append("  ".join([label.ljust(widths[0]), *padded]).rstrip())
    return lines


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
        f"after {counted(third['passes'], 'pass', 'passes')}",
    ]


def gap_lines(first: dict[str, Any]) -> list[str]:
    """The optimality gap of Phase 1, if a heuristic made its binary decisions."""
    if not first["heuristic"]:
        return []
    if first["gap_percent"] is None:
        return ["Its binary decisions were made by a heuristic, and were not compared with a central solve"]
    return [
        f"With its binary decisions, that is {first['gap_percent']:z.2f} % from the central solve's "
        f"{first['central_cost_eur']:.2f} EUR. No plan costs less than {first['lower_bound_eur']:.2f} EUR"
    ]


def cautions(summary: dict[str, Any]) -> list[str]:
    """The warnings that a reader must know before quoting the figures."""
    if not summary["complete"]:
        return [stoppage(summary)]
    return _control_cautions(summary) + _disturbance_cautions(summary)


def _breaks_a_limit(outcome: dict[str, Any]) -> bool:
    return bool(outcome["violation_steps"] or outcome["below_min_reserve_steps"])


def _control_cautions(summary: dict[str, Any]) -> list[str]:
    first = summary["phase1"]
    actual = summary.get("actual", {})
    outcome = summary.get("actual", summary["planned"])
    found = []
    if not first["converged"]:
        if summary["days"] == 1:
            found.append(
                f"Phase 1 had not converged after {first['rounds']} rounds, so the plan is not the optimum."
            )
        else:
            found.append(
                "Phase 1 did not converge on every day, so the plan is not the optimum. See events.csv."
            )
    if POLICIES[summary["policy"]].perfect_foresight and _breaks_a_limit(summary["planned"]):
        found.append(
            "even with the actual values no plan keeps every limit, "
            f"so {summary['policy']} follows the nearest one."
        )
    if "risk" in summary and summary["risk"] is None:
        found.append(
            "the policy robust has no forecast_error to take margins from, so it has no chance constraints "
            "and acts as replan."
        )
    if steps := outcome["reduced_margin_steps"]:
        found.append(
            f"the full margins could not be kept in {steps} steps, where the chance constraints are relaxed "
            "and the risk is higher than asked."
        )
    if count := actual.get("unconverged_replans"):
        found.append(f"Phase 1 did not converge in {count} re-plans. See events.csv.")
    if count := actual.get("failed_replans"):
        found.append(f"{count} re-plans failed, leaving the last plan in force. See events.csv.")
    if steps := actual.get("unsolved_steps"):
        found.append(f"the power flow had no solution in {steps} steps. See events.csv.")
    return found


def _disturbance_cautions(summary: dict[str, Any]) -> list[str]:
    actual = summary.get("actual", {})
    outcome = summary.get("actual", summary["planned"])
    found = []
    if served := summary["served"]:
        text = (
            f"the units of {', '.join(served)} are known to the owner alone, so no total that needs their "
            "costs is known, and no chart has their load or renewable output."
        )
        bill = [outcome["bill_eur"][item] for item in MARKET_ITEMS]
        if None not in bill:
            text += f" The market's part of the bill is {sum(bill):.2f} EUR."
        found.append(text)
    if _is_visible(actual.get("undelivered_kwh")):
        found.append(
            f"{actual['undelivered_kwh']:.1f} kWh of the {actual['asked_kwh']:.1f} kWh of reserve activation "
            "were not delivered."
        )
    if absent := summary["phase3"]["absent"]:
        found.append(
            f"a microgrid had no supply or did not answer a day ahead, {counted(absent, 'time')}, "
            "and so committed nothing for that day. See events.csv."
        )
    if summary["phase3"]["disturbed"] and _breaks_a_limit(summary["planned"]):
        found.append(
            "events, or an earlier day, left no day-ahead plan that keeps every limit, so the nearest one is "
            "followed."
        )
    if count := actual.get("partial_replans"):
        found.append(
            f"{counted(count, 're-plan')} went without a microgrid central controller (MGCC) that did not "
            "answer. See events.csv."
        )
    if actual.get("unsupplied_steps"):
        text = "some buses were cut off"
        if actual["unsupplied_kwh"] is not None:
            text += f", and {actual['unsupplied_kwh']:.1f} kWh of load with them"
        found.append(f"{text}. They count as 0 pu, and the lost load has no price.")
    return found
