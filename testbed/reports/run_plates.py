"""The figures of a run, in the order of the day."""

from dataclasses import replace
from functools import partial

import numpy as np

from testbed.charts import styles
from testbed.charts.model import Line, Marks, Plate, Plot, Rows
from testbed.charts.picking import Plates
from testbed.reports import run_plots as plots
from testbed.reports.run_data import RunData
from testbed.reports.run_events import events
from testbed.reports.run_tables import bill_items
from testbed.reports.run_units import schedule, units
from testbed.reports.run_views import negotiation, replans

_MOST_ROWS = 16


def plates(run: RunData) -> Plates:
    makers = _overview, _inputs, negotiation, _agreement, _map, _network, _corrections, schedule
    later = _errors, events, replans, _reality, _reserve, _calls, units, _bill
    return {make.__name__.lstrip("_"): partial(make, run) for make in (*makers, *later)}


def _overview(run: RunData) -> Plate:
    stages = run.stages
    panels = plots.present(
        plots.export(run, stages),
        plots.energy_price(run),
        plots.loading(run, stages),
        plots.voltage(run, stages),
        plots.reserve(run, stages, "up"),
        plots.reserve(run, stages, "down"),
        plots.tap(run, stages),
        plots.charge(run, stages),
    )
    return Plate.of("overview", "Overview", "", *panels)


def _inputs(run: RunData) -> Plate:
    known = "as they will be" if run.policy.perfect_foresight else "as forecast"
    lines = [
        Line(label, run.total_kw("phase1", kind), style)
        for (kind, label), style in zip(plots.TOTALS.items(), (styles.nth(0), styles.nth(3)), strict=True)
    ]
    return Plate.of(
        "inputs",
        "What is known a day ahead",
        "The aggregation pays the buy price for what it imports, and gets the sell price for what it "
        "exports.",
        Plot(f"Load, sun and wind, {known}", "kW", run.timeline, lines, include=(0,)),
        Plot("The market's energy prices", "EUR/kWh", run.timeline, plots.market_prices(run)),
    )


def _agreement(run: RunData) -> Plate:
    alone = run.summary["phase1"]["method"] == "alone"
    prices = (
        [] if alone else [plots.energy_price(run), *(plots.reserve_price(run, w) for w in ("up", "down"))]
    )
    amounts = [plots.export(run, ["phase1"]), *(plots.reserve(run, ["phase1"], w) for w in ("up", "down"))]
    needed = "the minimum, with its margin," if run.summary.get("risk") else "the minimum"
    caption = (
        "The internal energy price is the buy price while the aggregation imports, the sell price while it "
        "exports, and in between when it just covers itself. A reserve's internal price rises above the "
        f"market's only where {needed} would otherwise be missed. The export here includes the losses."
        if run.summary["phase1"]["converged"]
        else "The negotiation had not settled, so these prices and amounts are not the optimum."
    )
    return Plate.of(
        "agreement",
        "What the microgrids' own plans add up to" if alone else "The outcome of Phase 1",
        "Nothing ties the reserves to their minimums." if alone else caption,
        *(amounts if alone else [plot for pair in zip(amounts, prices, strict=True) for plot in pair]),
    )


def _map(run: RunData) -> Plate:
    caption = (
        "Darker, thicker lines are nearer their limit. Switch between the stages, and move through the day."
    )
    return Plate.of("map", "The feeder", caption, run.map)


def _network(run: RunData) -> Plate:
    stages = "phase1", "phase3"
    panels = plots.present(plots.loading(run, stages), plots.voltage(run, stages), plots.tap(run, stages))
    caption = "Wherever the grey curve crosses a dashed limit, the market's plan would have broken it."
    return Plate.of("network", "The network's limits, before and after", caption, *panels)


def _corrections(run: RunData) -> Plate | None:
    if not run.policy.coordinated:
        return None

    def asked(column: str) -> list[Line]:
        """Neighbours are often asked the same."""
        lines = plots.peers(run.microgrids, run.asked(column))
        return [replace(line, style=styles.layered(k, len(lines))) for k, line in enumerate(lines)]

    return Plate.of(
        "corrections",
        "What Phase 2 asks of the microgrids",
        "Reactive power costs no fuel, so it is used freely, also to cut losses. Active power is changed "
        "only where nothing else holds a limit. These are the requests of the first pass.",
        Plot("Reactive power to add", "kvar", run.timeline, asked("q_kvar")),
        Plot("Active power to add", "kW", run.timeline, asked("p_kw")),
    )


def _errors(run: RunData) -> Plate | None:
    if not run.simulated:
        return None
    panels = [plots.forecast_error(run, kind) for kind in plots.TOTALS]
    caption = "Sun and wind are what was available, before any was held back."
    return Plate.of("errors", "The forecast against what happened", caption, *panels)


def _reality(run: RunData) -> Plate | None:
    if not run.simulated:
        return None
    stages = "phase3", "actual"
    deviation = Line("Reality", run.grid("actual", "p_kw") - run.grid("phase3", "p_kw"), styles.REALITY)
    panels = plots.present(
        plots.export(run, stages),
        Plot("Imbalance: export less the commitment", "kW", run.timeline, [deviation], include=(0,)),
        plots.loading(run, stages),
        plots.voltage(run, stages),
        plots.tap(run, stages),
        plots.charge(run, stages),
    )
    return Plate.of(
        "reality", "The plan against what happened", "The plan is that of the day before.", *panels
    )


def _reserve(run: RunData) -> Plate:
    stages = [stage for stage in run.stages if stage != "phase1"]
    caption = (
        "Reserve below the plan's was promised and not there. Below the dashed line, the minimum is missed. "
    )
    caption = caption * run.simulated + (
        "Deliverable reserve is the part that reaches the main grid with the tap where it is, after the "
        "losses "
        "and without breaking a limit."
    )
    panels = [plots.reserve(run, stages, way) for way in ("up", "down")]
    panels += [plots.deliverable(run, stages, way) for way in ("up", "down")]
    return Plate.of("reserve", "Reserve against its minimum", caption, *panels)


def _calls(run: RunData) -> Plate | None:
    if not run.simulated or not run.outcome["asked_kwh"]:
        return None
    called_kw = run.rows("injections", "actual", "called_kw")
    names = run.members.name[gave := called_kw.any(axis=1)]
    panels = plots.present(
        plots.calls(run),
        Plot("Who gave it", "kW", run.timeline, plots.peers(list(names), called_kw[gave]), include=(0,)),
    )
    caption = "Up is above zero. What is delivered is paid for, and does not count as imbalance."
    return Plate.of("calls", "Reserve that was called", caption, *panels)


def _bill(run: RunData) -> Plate:
    columns = [("Plan", "planned", styles.PLAN), ("Reality", "actual", styles.REALITY)][: 1 + run.simulated]
    shown = bill_items(run.summary[key] for _, key, _ in columns)
    items = [
        Marks(label, np.array([run.summary[key]["bill_eur"][item] for item in shown], float), style)
        for label, key, style in columns
    ]
    names, bills = run.microgrids[:_MOST_ROWS], run.outcome["microgrids"]
    shares = [
        Marks(label, np.array([bills[name][key] for name in names], float), style)
        for label, key, style in (
            ("Its bill", "cost_eur", columns[-1][2]),
            ("If alone", "alone_eur", styles.PHASE1),
        )
    ]
    which = "Each microgrid" if names == run.microgrids else f"The first {len(names)} microgrids"
    return Plate.of(
        "bill",
        f"The bill, with {run.outcome['violation_steps']} of {run.summary['steps']} steps beyond a network "
        "limit",
        "Bars to the right are costs, and bars to the left are income. The figure for trading alone is a "
        "kind one: it has no minimum reserve to hold, no losses to pay for and no network to respect.",
        Rows("The aggregation", "EUR", [label for label, _ in shown.values()], items),
        Rows(f"{which}, in {'reality' if run.simulated else 'the plan'}", "EUR", names, shares),
    )
