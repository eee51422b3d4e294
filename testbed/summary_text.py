"""A plan or a run in a few lines of text."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from scenarios.spec.policies import POLICIES
from testbed.cautions import cautions, stoppage
from testbed.switches import notable, policy_of, switches_of, with_switches
from testbed.wording import counted, is_visible

RESERVE_UNIT = "kW·h"  # of reserve capacity: kW held ready, times hours. It is not energy
RESERVE_NOTE = f"{RESERVE_UNIT} is of reserve capacity: kW held ready, times hours."


class Metric(NamedTuple):
    """A headline figure, with its key in the summary's `planned` and `actual`."""

    label: str
    unit: str
    key: str
    decimals: int

    @property
    def label_with_unit(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else self.label

    def of(self, outcome: Mapping[str, float | None]) -> float | None:
        """A plan, or a run that was stored before a figure existed, had no real-time control and no rent.

        Its CO2 is not known.
        """
        if self is _CO2:
            return outcome.get(self.key)
        if self is _BEFORE_CONTROL:
            return outcome.get(self.key, outcome["violation_steps"])
        return outcome.get(self.key, 0)


_FIRST_METRICS = (
    Metric("Cost (negative is profit)", "EUR", "cost_eur", decimals=2),
    Metric("Steps beyond a network limit", "", "violation_steps", decimals=0),
)
_BEFORE_CONTROL = Metric("Those before real-time control", "", "violation_steps_before_control", decimals=0)
_CO2 = Metric("CO2", "kg", "co2_kg", decimals=1)
_METRICS = (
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
    Metric("Charging energy missing", "kWh", "charging_missing_kwh", decimals=1),
    Metric("Discomfort", "K·h", "discomfort_kh", decimals=1),
    Metric("Demand left for later", "kWh", "deferred_kwh", decimals=1),
    _CO2,
    Metric("CO2 left for later", "kg", "co2_deferred_kg", decimals=1),
    Metric("Generator starts", "", "starts", decimals=0),
    Metric("Tap moves", "", "tap_moves", decimals=0),
    Metric("Steps with real-time action", "", "realtime_steps", decimals=0),
    Metric("Energy moved in real time", "kWh", "realtime_kwh", decimals=1),
    Metric("Congestion rent", "EUR", "congestion_rent_eur", decimals=2),
)
_MOST_MICROGRIDS = 12


def metrics(outcomes: Iterable[dict[str, Any]]) -> list[Metric]:
    """The headline figures to show for these outcomes."""
    outcomes = list(outcomes)
    shown = list(_FIRST_METRICS)
    if any(outcome.get("realtime_steps") for outcome in outcomes):
        shown.append(_BEFORE_CONTROL)
    shown += _METRICS
    for metric in _FURTHER_METRICS:
        if any(is_visible(metric.of(outcome)) for outcome in outcomes):
            shown.append(metric)
    return shown


def outcomes_of(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The planned figures and, of a simulated run, the actual ones, by their column's title."""
    outcomes = {"Plan": summary["planned"]}
    if "actual" in summary:
        outcomes["Reality"] = summary["actual"]
    return outcomes


def heading(summary: dict[str, Any]) -> str:
    policy = summary["policy"]
    switches = switches_of(summary)
    if "actual" in summary or not summary["complete"]:
        what = f"policy {policy}"
        plugin = summary["plugins"].get("plugins.policy", "").rpartition(":")[2].strip("<>")
        if plugin:
            what += f" ({plugin})"
        what = with_switches(what, notable(policy, switches))
        what += f", seed {summary['seed']}"
        if not summary["complete"]:
            what += ", INCOMPLETE"
    else:
        what = "day-ahead plan"
        if POLICIES[policy].changes_day_ahead_plan:
            what += f" under {policy}"
        words = notable(policy, switches)
        words.pop("realtime", None)
        what = with_switches(what, words)
    when = summary["date"]
    if summary["days"] > 1:
        when = f"{summary['days']} days from {when}"
    return f"{summary['name']}, {when}: {what}"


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
        cells = "".join(_cell(metric.of(outcome), metric.decimals) for outcome in outcomes.values())
        lines.append(f"{metric.label:<30}{metric.unit:<4}{cells}")
    lines += [RESERVE_NOTE, ""]
    last = list(outcomes)[-1]
    lines += _bills(f"Each microgrid ({last.lower()})", outcomes[last])
    lines += [f"\nWarning: {text}" for text in cautions(summary)]
    return "\n".join(lines)


def savings(outcome: dict[str, Any]) -> dict[str, str]:
    """The parts of the microgrids' savings that these results have, and their titles."""
    by_microgrid = outcome.get("savings_eur", {}).values()
    if not by_microgrid:
        return {}
    titles = {"grid_fees": "Fees saved", "cost": "Cost saved"}
    if any(parts["network"] for parts in by_microgrid):
        titles["network"] = "Network"
    return titles


def _bills(title: str, outcome: dict[str, Any]) -> list[str]:
    bills = outcome["microgrids"]
    parts = savings(outcome)
    lines = [
        f"{title:<30}EUR " + "".join(f"{head:>11}" for head in ("Its bill", "If alone", *parts.values()))
    ]
    for name, eur in list(bills.items())[:_MOST_MICROGRIDS]:
        amounts = [eur["cost_eur"], eur["alone_eur"], *(outcome["savings_eur"][name][part] for part in parts)]
        lines.append(f"{name:<34}" + "".join(_cell(amount, 2) for amount in amounts))
    if len(bills) > _MOST_MICROGRIDS:
        lines.append(f"and {len(bills) - _MOST_MICROGRIDS} more, in bills.csv")
    if "network" in parts:
        lines.append("Network is its gain from the prices of losses and congestion. Alone, it ignores both.")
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
    if policy_of(summary).has_nodal_prices:
        how += " at nodal prices"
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
