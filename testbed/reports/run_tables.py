"""The tables of a run's page."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.model.devices.kinds import UNIT_KINDS
from testbed.charts.model import digits
from testbed.reports import shortfalls
from testbed.reports.page import OPEN_ROWS, Table
from testbed.reports.run_data import RunData, RunTables
from testbed.reports.run_plots import traded_ways
from testbed.reports.words import number
from testbed.summary_text import RESERVE_NOTE, RESERVE_UNIT, metrics, outcomes_of, savings

_BILL_ITEMS = {
    "fuel": ("Fuel", "Burnt by the generators, and their starts"),
    "battery": ("Battery", "Wear, and a cost on changing their power"),
    "energy": ("Energy", "The commitment, at day-ahead prices"),
    "imbalance": ("Imbalance", "Deviations from the commitment"),
    "reserve": ("Reserve", "Paid where promised and there"),
    "reserve_penalty": ("Reserve penalty", "Where promised and missing"),
    "missing_charge": (
        "Missing charge",
        "What batteries, shiftable loads, cars and buildings lack at the end, against the start",
    ),
}
_FURTHER_ITEMS = {  # shown where they are not zero
    "shedding": ("Shedding", "Load that was cut, at its price"),
    "activation": ("Activation", "Energy delivered on reserve activation, less a penalty on what was not"),
    "tap": ("Tap", "Its moves"),
    "charging_missing": ("Cars left short", "The energy that they lacked as they left, at its price"),
    "discomfort": ("Discomfort", "Time outside the comfort bands, at its price"),
    "co2_generators": ("CO2 of generators", "At its price"),
    "co2_import": ("CO2 of imports", "At its price"),
}
_TRANSFERS = {  # by column of bills.csv
    "redispatch_eur": (
        "redispatch",
        "Redispatch is the moves of re-plans and real-time control, at the latest negotiated price.",
    ),
    "loss_charge_eur": ("losses", "The aggregator buys the losses, and gets the prices' part for them."),
    "congestion_rent_eur": (
        "congestion rent",
        "The congestion rent is what the prices' part for congestion takes from the members. It goes to the "
        "aggregator.",
    ),
}
_EVENTS = {
    "loading": "Loaded above its limit",
    "overvoltage": "Voltage above its band",
    "undervoltage": "Voltage below its band",
    "no_power_flow": "The power flow had no solution",
    "no_supply": "Without supply",
    "min_reserve_up": "Up reserve below its minimum",
    "min_reserve_down": "Down reserve below its minimum",
    "min_deliverable_up": "Deliverable up reserve below the minimum",
    "min_deliverable_down": "Deliverable down reserve below the minimum",
    "undelivered": "Reserve activation not delivered",
    "unserved": "A shiftable load missed energy",
    "shedding": "Load shed",
    "charging_missing": "A car left short of energy",
    "discomfort": "Indoor temperature outside its comfort band",
    "output_limit": "Output beyond its limit",
    "solver_failure": "A re-plan failed",
    "no_answer": "An MGCC did not answer",
    "scip_failure": "SCIP's numerics failed, so the local plan stands",
    "not_converged": "The negotiation did not converge",
    "price_cap": "No nodal price bought enough to keep a limit",
    "end_charge": "Battery's final SoC off its target",
    "committed_output": "Output moved from the commitment",
    "curtailment": "PV or wind output curtailed",
    "margin": "A chance constraint was relaxed",
    "realtime_unresolved": "Real-time control could not clear a limit",
    "realtime_hunting": "Real-time control did not settle",
    "realtime_no_answer": "An MGCC did not answer real-time control",
    "trigger": "A re-plan was triggered",
    "arrival": "A re-plan was triggered by a car that the plan did not have",
}
_WHEN = {"actual": "In reality", "day_ahead": "In the day-ahead plan", "replan": "In a re-plan"}
_MOST_EVENTS = 500
_MOST_NAMED_UNITS = 6  # of one kind in one microgrid
_ZERO_EUR = 1e-6


def bill_items(outcomes: Iterable[dict]) -> dict[str, tuple[str, str]]:
    """The label and meaning of each item to show for these outcomes, by its key in `bill_eur`."""
    bills = [outcome["bill_eur"] for outcome in outcomes]
    items = dict(_BILL_ITEMS)
    for item, words in _FURTHER_ITEMS.items():
        if any(abs(bill.get(item) or 0) > _ZERO_EUR for bill in bills):
            items[item] = words
    return items


def bill_eur(outcome: dict, items: Iterable[str]) -> Floats:
    """The amount of each item, or NaN where it is unknown. Results that are older than an item had none."""
    return np.array([outcome["bill_eur"].get(item, 0) for item in items], float)


def headline(outcomes: Mapping[str, dict[str, Any]]) -> pd.DataFrame:
    """A row for each headline figure, and a column for each outcome."""
    shown = metrics(outcomes.values())
    columns = {label: [metric.of(outcome) for metric in shown] for label, outcome in outcomes.items()}
    return pd.DataFrame(columns, index=[metric.key for metric in shown], dtype=float)


def figures(run: RunData) -> Table:
    outcomes = outcomes_of(run.summary)
    rows = []
    has_reserve = bool(traded_ways(run))
    for metric in metrics(outcomes.values()):
        if metric.unit == RESERVE_UNIT and not has_reserve:
            continue
        values = [number(metric.of(outcome), metric.decimals) for outcome in outcomes.values()]
        rows.append([metric.label_with_unit, *values])
    return Table("In total", ["", *outcomes], rows, note=RESERVE_NOTE if has_reserve else "")


def days(run: RunData) -> Table | None:
    if run.summary["days"] == 1:
        return None
    table = run.results.days
    planned = table[table.stage == "phase3"]
    last = table[table.stage == run.last_stage]
    columns = {"Planned cost, EUR": (planned.cost_eur, 2)}  # the values and their decimals
    if run.simulated:
        columns["Cost, EUR"] = last.cost_eur, 2
    columns |= {
        "Steps beyond a limit": (last.violation_steps, 0),
        "Highest loading, %": (last.max_loading_percent, 1),
    }
    if traded_ways(run):
        columns["Steps below minimum reserve"] = last.below_min_reserve_steps, 0
    for key, shortfall in shortfalls.occurring(run.outcome).items():
        columns[shortfall.label] = last[key], 2
    if run.outcome.get("co2_kg"):
        columns["CO2, kg"] = last.co2_kg, 1
    cells = [[number(value, places) for value in values] for values, places in columns.values()]
    rows = list(zip(last.date, *cells, strict=True))
    return Table("Day by day", ["Date", *columns], rows, folded=len(rows) > OPEN_ROWS, stacked=True)


def members(run: RunData) -> Table:
    microgrids = {spec["name"]: spec for spec in run.scenario["microgrids"]}
    rows = []
    for member in run.members.itertuples():
        what = member.role.capitalize()
        if member.role == "microgrid":
            what += f": {', '.join(_parts(microgrids[member.name]))}"
        rows.append([member.name, member.bus, what])
    return Table(
        title="The members", head=["Name", "Bus", "Is"], rows=rows, kinds="ttt", folded=len(rows) > OPEN_ROWS
    )


def _parts(microgrid: dict[str, Any]) -> list[str]:
    """From its keys in the stored scenario, which may be older than a kind of unit."""
    parts = []
    for kind in UNIT_KINDS:
        units = microgrid.get(kind.key, ())
        if len(units) > _MOST_NAMED_UNITS:
            parts.append(f"{len(units)} {kind.plural} ({kind.describe(units)})")
        else:
            parts += [f"{unit['name']} ({kind.label}, {kind.describe([unit])})" for unit in units]
    for plant in microgrid["renewables"]:
        parts.append(f"{plant['name']} ({plant['kind']}, {plant['rated_kw']:g} kW)")
    if "load" in microgrid:
        parts.append("a load")
    if "address" in microgrid:
        parts.append(f"served by its owner at {microgrid['address']}")
    return parts


def bill(run: RunData) -> Table:
    outcomes = outcomes_of(run.summary)
    rows = []
    for item, (label, meaning) in bill_items(outcomes.values()).items():
        amounts = [number(outcome["bill_eur"][item], 2) for outcome in outcomes.values()]
        rows.append([f"{label}: {meaning[0].lower()}{meaning[1:]}", *amounts])
    totals = [number(outcome["cost_eur"], 2) for outcome in outcomes.values()]
    violations = [str(outcome["violation_steps"]) for outcome in outcomes.values()]
    rows += [["Total", *totals], ["Steps beyond a network limit", *violations]]
    for key, shortfall in shortfalls.occurring(*outcomes.values()).items():
        rows.append([shortfall.label, *(number(outcome[key], 2) for outcome in outcomes.values())])
    note = "Negative amounts are income. Broken limits have no price."
    return Table("The aggregation's bill, EUR", ["", *outcomes], rows, note=note)


def shares(run: RunData) -> Table:
    parts = savings(run.outcome)
    head = ["Microgrid", "Its bill", "If alone", "Gain", *parts.values()]
    rows = []
    for name, eur in run.outcome["microgrids"].items():
        gain = None if None in eur.values() else eur["alone_eur"] - eur["cost_eur"]
        amounts = [eur["cost_eur"], eur["alone_eur"], gain]
        amounts += [run.outcome["savings_eur"][name][part] for part in parts]
        if parts and run.simulated:
            amounts.append(run.summary["planned"]["savings_eur"][name]["cost"])
        rows.append([name, *(number(value, 2) for value in amounts)])
    note = "bills.csv has the other members and the aggregator too, and those add up to the total."
    if parts:
        note += (
            " Fees saved is the part of the gain that comes from the buy price being above the sell price."
        )
    if "network" in parts:
        note += " Network is its gain from the prices of losses and congestion, which alone it ignores."
    if parts and run.simulated:
        head.append("Cost saved in the plan")
        note += " Alone it never re-plans and is never activated, so only the plans are like for like."
    return Table(
        "Each microgrid's bill, EUR", head, rows, note=note, folded=len(rows) > OPEN_ROWS, stacked=bool(parts)
    )


def transfers(run: RunData) -> Table | None:
    """What the item energy includes, for each microgrid and then for the other parties together."""
    bills = run.results.bills[run.results.bills.stage == run.last_stage]
    shown = [name for name in _TRANSFERS if name in bills and (bills[name].abs() > _ZERO_EUR).any()]
    if not shown:
        return None
    others = bills.role.map({"load": "Other loads", "renewable": "Other plants", "aggregator": "Aggregator"})
    totals = bills.groupby([bills.role, others.fillna(bills.name)], sort=False)[["energy_eur", *shown]]
    rows = [[name, *(number(eur, 2) for eur in own.sum(skipna=False))] for (_, name), own in totals]
    head = ["Party", "Energy", *(f"Of it, {_TRANSFERS[name][0]}" for name in shown)]
    note = " ".join(_TRANSFERS[name][1] for name in shown)
    title = "Energy within the aggregation, EUR"
    return Table(title, head, rows, note=note, folded=len(rows) > OPEN_ROWS, stacked=True)


def events(run: RunTables) -> list[Table]:
    """Two tables: the worst event of each kind, and all events in order."""
    table = run.results.events[run.results.events.stage != "scenario"]
    if table.empty:
        return []
    table = table.assign(
        step=run.step_of(table.time), made=run.step_of(table.issued), size=table.amount.abs()
    )
    is_arrival = (table.kind == "trigger") & (table.element == "arrival")  # its detail is the microgrid
    table = table.assign(
        kind=table.kind.mask(is_arrival, "arrival"),
        element=table.element.mask(is_arrival, table.detail),
        detail=table.detail.mask(is_arrival, ""),
    )
    largest_first = table.sort_values("size", ascending=False, kind="stable")
    groups = dict(list(largest_first.groupby(["stage", "kind", "unit"])))
    worst = []
    for key in sorted(groups, key=_listing_order):
        row = groups[key].iloc[0]
        worst.append([_WHEN[row.stage], *_event(run, row), str(len(groups[key]))])
    listed = []
    for row in table.head(_MOST_EVENTS).itertuples():
        where = f"Re-plan at {run.timeline.label(row.made)}" if row.stage == "replan" else _WHEN[row.stage]
        listed.append([where, *_event(run, row), str(row.steps)])
    note = ""
    if len(table) > len(listed):
        note = f"These are the first {len(listed)} of {len(table)}. events.csv has all."
    head = ["Where", "What", "Element", "Worst at", "By"]
    return [
        Table(title="The worst of each kind", head=[*head, "Events"], rows=worst, kinds="tttt", stacked=True),
        Table(
            title="Event by event",
            head=[*head, "Steps"],
            rows=listed,
            kinds="tttt",
            note=note,
            folded=True,
            stacked=True,
        ),
    ]


def _listing_order(key: tuple[str, ...]) -> list[int]:
    """Stages and kinds sort as this module lists them, and any other name after those."""
    names = [*_WHEN, *_EVENTS]
    return [names.index(name) if name in names else len(names) for name in key]


def _event(run: RunTables, row: pd.Series) -> list[str]:
    what = _EVENTS.get(row.kind, row.kind)
    if row.kind == "discomfort":
        what += ": too cold" if row.amount < 0 else ": too warm"
    if row.detail:
        what += f": {row.detail}"
    amount = "" if pd.isna(row.amount) else number(row.amount, max(digits(row.unit), 2), row.unit)
    return [what, row.element, run.timeline.label(row.step), amount]
