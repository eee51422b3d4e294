"""The tables of a run's page."""

from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from testbed.charts.model import digits
from testbed.reports.page import Table
from testbed.reports.run_data import RunData, RunTables
from testbed.reports.words import number
from testbed.summary_text import rows as figure_rows

_BILL_ITEMS = {
    "fuel": ("Fuel", "Burnt by the generators, and their starts"),
    "battery": ("Battery", "Wear, and a charge on changing their power"),
    "energy": ("Energy", "The commitment, at day-ahead prices"),
    "imbalance": ("Imbalance", "Deviations from the commitment"),
    "reserve": ("Reserve", "Paid where promised and there"),
    "reserve_penalty": ("Reserve penalty", "Where promised and missing"),
    "missing_charge": ("Missing charge", "What batteries and shiftable loads lack at the end"),
}
_FURTHER_ITEMS = {  # shown where they are not zero
    "shedding": ("Shedding", "Load that was cut, at its price"),
    "activation": ("Activation", "Energy delivered on a call, less a penalty on what was not"),
    "tap": ("Tap", "Its moves"),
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
    "undelivered": "Reserve called and not delivered",
    "unserved": "A shiftable load missed energy",
    "shedding": "Load shed",
    "output_limit": "Output beyond its limit",
    "solver_failure": "A re-plan failed",
    "no_answer": "An MGCC did not answer",
    "scip_failure": "SCIP's numerics failed, so the local plan stands",
    "not_converged": "The negotiation did not settle",
    "end_charge": "Battery ends off its target",
    "committed_output": "Output moved from the commitment",
    "curtailment": "Sun or wind held back",
    "margin": "A safety margin was reduced",
    "trigger": "News set off a re-plan",
}
_WHEN = {"actual": "In reality", "day_ahead": "In the day-ahead plan", "replan": "In a re-plan"}
_MOST_EVENTS, _OPEN_ROWS = 500, 12


def _outcomes(run: RunData) -> dict[str, dict]:
    return {"Plan": run.summary["planned"]} | ({"Reality": run.outcome} if run.simulated else {})


def bill_items(outcomes: Iterable[dict]) -> dict[str, tuple[str, str]]:
    used = {
        item for outcome in outcomes for item in _FURTHER_ITEMS if abs(outcome["bill_eur"][item] or 0) > 1e-6
    }
    return _BILL_ITEMS | {item: words for item, words in _FURTHER_ITEMS.items() if item in used}


def figures(run: RunData) -> Table:
    columns = _outcomes(run)
    rows = [
        [label + f", {unit}" * bool(unit), *(number(column[key], places) for column in columns.values())]
        for label, unit, key, places in figure_rows(columns.values())
    ]
    return Table("The figures", ["", *columns], rows)


def days(run: RunData) -> Table | None:
    if run.summary["days"] == 1:
        return None
    planned, last = (run.results.days[run.results.days.stage == s] for s in ("phase3", run.last_stage))
    columns = {
        "Planned cost, EUR": (planned.cost_eur, 2),
        **({"Cost, EUR": (last.cost_eur, 2)} if run.simulated else {}),
        "Steps beyond a limit": (last.violation_steps, 0),
        "Highest loading, %": (last.max_loading_percent, 1),
        "Steps below minimum reserve": (last.below_min_reserve_steps, 0),
    }
    cells = [[number(value, places) for value in values] for values, places in columns.values()]
    rows = list(zip(last.date, *cells, strict=True))
    return Table("Day by day", ["Date", *columns], rows, folded=len(rows) > _OPEN_ROWS, stacked=True)


def members(run: RunData) -> Table:
    parts: dict[str, list[str]] = defaultdict(list)
    for spec in run.scenario["microgrids"]:
        own = parts[spec["name"]]
        own += [f"{unit['name']} (generator, {unit['p_max_kw']:g} kW)" for unit in spec["generators"]]
        own += [
            f"{b['name']} (battery, {b['p_max_kw']:g} kW, {b['capacity_kwh']:g} kWh)"
            for b in spec["batteries"]
        ]
        own += [f"{unit['name']} ({unit['kind']}, {unit['rated_kw']:g} kW)" for unit in spec["renewables"]]
        own += [
            f"{unit['name']} (shiftable load, {unit['energy_kwh']:g} kWh)" for unit in spec["shiftable_loads"]
        ]
        own += ["a load"] * ("load" in spec) + [f"served by its owner at {spec.get('address')}"] * (
            "address" in spec
        )
    rows = [
        [
            m.name,
            m.bus,
            f"Microgrid: {', '.join(parts[m.name])}" if m.role == "microgrid" else m.role.capitalize(),
        ]
        for m in run.members.itertuples()
    ]
    return Table("The members", ["Name", "Bus", "Is"], rows, "ttt", folded=len(rows) > _OPEN_ROWS)


def bill(run: RunData) -> Table:
    columns = _outcomes(run)
    rows = [
        [
            f"{label}: {meaning[0].lower()}{meaning[1:]}",
            *(number(c["bill_eur"][item], 2) for c in columns.values()),
        ]
        for item, (label, meaning) in bill_items(columns.values()).items()
    ]
    rows.append(["Total", *(number(column["cost_eur"], 2) for column in columns.values())])
    rows.append(
        ["Steps beyond a network limit", *(str(column["violation_steps"]) for column in columns.values())]
    )
    note = "Negative amounts are income. Broken limits have no price."
    return Table("The aggregation's bill, EUR", ["", *columns], rows, note=note)


def shares(run: RunData) -> Table:
    rows = []
    for name, eur in run.outcome["microgrids"].items():
        gain = None if None in eur.values() else eur["alone_eur"] - eur["cost_eur"]
        rows.append([name, *(number(value, 2) for value in (eur["cost_eur"], eur["alone_eur"], gain))])
    note = "bills.csv has the other members and the aggregator too, and those add up to the total."
    head = ["Microgrid", "Its bill", "If alone", "Gain"]
    return Table("Each microgrid's bill, EUR", head, rows, note=note, folded=len(rows) > _OPEN_ROWS)


def events(run: RunTables) -> list[Table]:
    """The worst of each kind, and then all in order."""
    table = run.results.events[run.results.events.stage != "scenario"]
    if not len(table):
        return []
    table = table.assign(
        step=run.step_of(table.time), made=run.step_of(table.issued), size=table.amount.abs()
    )
    groups = table.sort_values("size", ascending=False, kind="stable").groupby(["stage", "kind", "unit"])
    rank = {name: k for k, name in enumerate([*_WHEN, *_EVENTS])}
    worst = [
        [_WHEN[stage], *_event(run, group.iloc[0]), str(len(group))]
        for (stage, _, _), group in sorted(groups, key=lambda g: [rank.get(key, len(rank)) for key in g[0]])
    ]
    listed = [
        [f"Re-plan at {run.timeline.label(row.made)}" if row.stage == "replan" else _WHEN[row.stage],
         *_event(run, row), str(row.steps)]
        for row in table.head(_MOST_EVENTS).itertuples()
    ]  # fmt: skip
    head = ["Where", "What", "Element", "Worst at", "By"]
    more = f"These are the first {len(listed)} of {len(table)}. events.csv has all." * (
        len(table) > len(listed)
    )
    return [
        Table("The worst of each kind", [*head, "Events"], worst, "tttt", stacked=True),
        Table("Event by event", [*head, "Steps"], listed, "tttt", more, folded=True, stacked=True),
    ]


def _event(run: RunTables, row: pd.Series) -> list[str]:
    what = _EVENTS.get(row.kind, row.kind) + f": {row.detail}" * bool(row.detail)
    amount = "" if pd.isna(row.amount) else number(row.amount, max(digits(row.unit), 2), row.unit)
    return [what, row.element, run.timeline.label(row.step), amount]
