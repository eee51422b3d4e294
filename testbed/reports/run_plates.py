"""The figures of a run, in the order of the day."""

from dataclasses import replace
from functools import partial

import numpy as np

from testbed.charts import styles
from testbed.charts.model import Line, Marks, Plate, Plot, Rows
from testbed.charts.picking import Plates
from testbed.reports import run_plots as plots
from testbed.reports import shortfalls
from testbed.reports.run_components import component_plates
from testbed.reports.run_control import nodal_prices, realtime
from testbed.reports.run_data import RunData
from testbed.reports.run_demand import charging, heating
from testbed.reports.run_dispatch import dispatch
from testbed.reports.run_emissions import emissions, surcharge_words
from testbed.reports.run_events import events
from testbed.reports.run_reserve import activations, reserve
from testbed.reports.run_roles import roles
from testbed.reports.run_service import known_shortfalls
from testbed.reports.run_tables import bill_eur, bill_items
from testbed.reports.run_units import schedule, units
from testbed.reports.run_views import negotiation, replans
from testbed.summary_text import outcomes_of

_MOST_ROWS = 16


def plates(run: RunData) -> Plates:
    makers = {
        "overview": _overview,
        "inputs": _inputs,
        "outcome": _outcome,
        "roles": roles,
        "negotiation": negotiation,
        "agreement": _agreement,
        "nodal_prices": nodal_prices,
        "map": _map,
        "network": _network,
        "corrections": _corrections,
        "schedule": schedule,
        "errors": _errors,
        "events": events,
        "replans": replans,
        "realtime": realtime,
        "reality": _reality,
        "reserve": reserve,
        "calls": activations,
        "dispatch": dispatch,
        "charging": charging,
        "heating": heating,
        "emissions": emissions,
        "units": units,
        "bill": _bill,
    }
    return {name: partial(make, run) for name, make in makers.items()} | component_plates(run)


def _overview(run: RunData) -> Plate:
    stages = run.stages
    panels = plots.present(
        plots.export(run, stages),
        plots.energy_price(run),
        plots.loading(run, stages),
        plots.voltage(run, stages),
        *(plots.reserve(run, stages, way) for way in plots.traded_ways(run)),
        plots.tap(run, stages),
        plots.mean_soc(run, stages),
    )
    return Plate.of("overview", "Overview", "", *panels)


def _outcome(run: RunData) -> Plate:
    stages = run.stages[-2:]
    title = "The plan against reality" if run.simulated else "Phase 1 against the final plan"
    panels = plots.export(run, stages), plots.loading(run, stages), plots.voltage(run, stages)
    return Plate.of("outcome", title, "", *panels)


def _inputs(run: RunData) -> Plate:
    known = "as they will be" if run.policy.perfect_foresight else "as forecast"
    lines = plots.day_ahead_totals(run)
    return Plate.of(
        "inputs",
        "What is known a day ahead",
        "The aggregation pays the buy price for what it imports, and gets the sell price for what it "
        "exports.",
        Plot(f"Load, PV and wind output, {known}", "kW", run.timeline, lines=lines, include=(0,)),
        Plot("The market's energy prices", "EUR/kWh", run.timeline, lines=plots.market_prices(run)),
    )


def _agreement(run: RunData) -> Plate:
    export = plots.export(run, ["phase1"])
    reserves = {way: plots.reserve(run, ["phase1"], way) for way in plots.traded_ways(run)}
    if run.summary["phase1"]["method"] == "alone":
        caption = "Nothing ties the reserves to their minimums." if reserves else ""
        title = "What the microgrids' own plans add up to"
        return Plate.of("agreement", title, caption, export, *reserves.values())
    if run.summary["phase1"]["converged"]:
        needed = "the tightened minimum" if run.summary.get("risk") else "the minimum"
        caption = (
            "The internal energy price is the buy price while the aggregation imports, the sell price while "
            "it exports, and in between when it just covers itself. The export here includes the losses."
        )
        caption += surcharge_words(run)
        if reserves:
            caption += (
                f" A reserve's internal price rises above the market's only where {needed} would otherwise "
                "be missed."
            )
        if run.policy.has_nodal_prices:
            caption += " The energy price here is the one at the grid connection."
    else:
        caption = "The negotiation had not converged, so these prices and amounts are not the optimum."
    panels = [export, plots.energy_price(run)]
    for way, plot in reserves.items():
        panels += [plot, plots.reserve_price(run, way)]
    return Plate.of("agreement", "The outcome of Phase 1", caption, *panels)


def _map(run: RunData) -> Plate:
    caption = (
        "Arrows show the flow of active power, and darker, thicker lines are nearer their limit. "
        "Switch between the stages, and move through the day."
    )
    if run.policy.has_nodal_prices:
        caption += (
            " Price shows where energy is cheaper or dearer than at the main grid's bus: a day ahead in the "
            "plans, and in the latest negotiation in reality. A bus without a member has no price."
        )
    return Plate.of("map", "The feeder", caption, run.map)


def _network(run: RunData) -> Plate:
    stages = "phase1", "phase3"
    panels = plots.present(plots.loading(run, stages), plots.voltage(run, stages), plots.tap(run, stages))
    caption = "Wherever the grey curve crosses a dashed limit, the market's plan would have broken it."
    if run.policy.has_nodal_prices:
        caption = "Phase 1 already allows for the network. The final check clears what it leaves."
    return Plate.of("network", "The network's limits, before and after", caption, *panels)


def _corrections(run: RunData) -> Plate | None:
    if not run.policy.coordinated:
        return None
    stage = "phase2"
    caption = (
        "Reactive power costs no fuel, so it is used freely, also to cut losses. Active power is changed "
        "only where nothing else holds a limit. These are the requests of the first pass."
    )
    if run.policy.has_nodal_prices:
        stage = "phase3"
        caption = "The negotiation has set the reactive power too. These are the changes in the final plan."

    def asked(column: str) -> list[Line]:
        """Layered lines, since neighbours often get the same request."""
        lines = plots.peers(run.microgrids, run.asked(column, stage))
        return [replace(line, style=styles.layered(k, len(lines))) for k, line in enumerate(lines)]

    return Plate.of(
        "corrections",
        "What Phase 2 asks of the microgrids",
        caption,
        Plot("Reactive power to add", "kvar", run.timeline, lines=asked("q_kvar")),
        Plot("Active power to add", "kW", run.timeline, lines=asked("p_kw")),
    )


def _errors(run: RunData) -> Plate | None:
    if not run.simulated:
        return None
    panels = [plots.forecast_error(run, kind) for kind in plots.TOTALS]
    caption = "PV and wind output are what was available, before any curtailment."
    return Plate.of("errors", "The forecast against what happened", caption, *panels)


def _reality(run: RunData) -> Plate | None:
    if not run.simulated:
        return None
    stages = "phase3", "actual"
    deviation = Line("Reality", run.grid("actual", "p_kw") - run.grid("phase3", "p_kw"), styles.REALITY)
    panels = plots.present(
        plots.export(run, stages),
        Plot("Imbalance: export less the commitment", "kW", run.timeline, lines=[deviation], include=(0,)),
        plots.imbalance_prices(run),
        plots.loading(run, stages),
        plots.voltage(run, stages),
        plots.tap(run, stages),
        plots.mean_soc(run, stages),
    )
    return Plate.of(
        "reality", "The plan against what happened", "The plan is that of the day before.", *panels
    )


def _bill(run: RunData) -> Plate:
    outcomes = outcomes_of(run.summary)
    items = bill_items(outcomes.values())
    style_of = {"Plan": styles.PLAN, "Reality": styles.REALITY}
    totals = [Marks(title, bill_eur(outcome, items), style_of[title]) for title, outcome in outcomes.items()]
    names = run.microgrids[:_MOST_ROWS]
    bills = [run.outcome["microgrids"][name] for name in names]
    own_eur = np.array([bill["cost_eur"] for bill in bills], float)
    alone_eur = np.array([bill["alone_eur"] for bill in bills], float)
    shares = [
        Marks("Its bill", own_eur, styles.STAGES[run.last_stage]),
        Marks("If alone", alone_eur, styles.PHASE1),
    ]
    which = "Each microgrid" if names == run.microgrids else f"The first {len(names)} microgrids"
    where = "reality" if run.simulated else "the plan"
    broken = run.outcome["violation_steps"]
    title = f"The bill, with {broken} of {run.summary['steps']} steps beyond a network limit"
    if lacking := shortfalls.in_words(known_shortfalls(run)):
        title += f", and {lacking}"
    return Plate.of(
        "bill",
        title,
        "Bars to the right are costs, and bars to the left are income. Alone, a microgrid pays the grid fee "
        "on all that it buys. But it has no minimum reserve to hold, no losses to pay for and no network to "
        "respect.",
        Rows("The aggregation", "EUR", names=[label for label, _ in items.values()], marks=totals),
        Rows(f"{which}, in {where}", "EUR", names=names, marks=shares),
    )
