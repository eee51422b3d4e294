"""The figures and words of nodal pricing and of real-time control."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import Line, Plate, Plot, View, thickest_first
from testbed.reports import run_plots as plots
from testbed.reports.run_data import RunData
from testbed.reports.words import number
from testbed.wording import counted

_BEFORE = "Before control"
_MOST_LINES = 8
_HOW = {
    "local": "Within each step, inverters follow their Volt/VAr and Volt/Watt curves, and any tap relay its "
    "dead band. They see only their own voltage, and no line's loading.",
    "feedback": "Within each step, the AGS measures voltages and currents, and asks for the least change of "
    "reactive power, tap and active power that clears the limits. This is online feedback optimisation.",
    "custom": "Within each step, a plug-in changes the set-points from what the meters show.",
}


def nodal_prices(run: RunData) -> Plate | None:
    """All microgrids in one view if they are few, and then each one."""
    if not run.policy.has_nodal_prices:
        return None
    names = run.microgrids
    views = [_prices(run, [k], name, {"microgrid": name}) for k, name in enumerate(names)]
    if 1 < len(names) <= _MOST_LINES:
        views.insert(0, _prices(run, list(range(len(names))), "All", {}))
    caption = (
        "A microgrid's price is the one at the grid connection, plus a part for the losses that its output "
        "causes or saves, plus a part for congestion. That last part is zero unless a limit binds. It is "
        "negative where the network cannot take more output, and positive where it needs more."
    )
    return Plate(name="nodal_prices", title="Nodal prices", caption=caption, views=views, prompt="Microgrid")


def _prices(run: RunData, rows: list[int], label: str, choice: dict[str, str]) -> View:
    def plot(title: str, prices: Floats, *more: Line) -> Plot:
        lines = [
            Line(run.microgrids[row], prices[row], styles.layered(k, len(rows))) for k, row in enumerate(rows)
        ]
        return Plot(title, "EUR/kWh", run.timeline, lines=[*lines, *more], include=(0,))

    connection = Line("Grid connection", run.price("internal_energy_price"), styles.dotted(styles.INTERNAL))
    panels = [
        plot("Energy price, a day ahead", run.by_name("nodal_prices", "energy_price"), connection),
        plot("Its part for congestion", run.by_name("nodal_prices", "congestion_price")),
        plot("Its part for losses", run.by_name("nodal_prices", "loss_price")),
    ]
    if run.simulated and run.policy.needs_imbalance_prices:
        latest = run.by_name("settlement", "redispatch_price")
        panels.append(plot("Energy price in the latest negotiation", latest))
    return View(panels, label, choice)


def realtime(run: RunData) -> Plate | None:
    if not len(run.results.realtime):
        return None

    def with_before(plot: Plot, *columns: str) -> Plot:
        before = [Line(_BEFORE, run.by_name("realtime", name)[0], styles.BEFORE_CONTROL) for name in columns]
        after = [replace(line, label="After control") for line in plot.lines]
        return replace(plot, lines=thickest_first([*before, *after]))

    panels = [
        with_before(plots.loading(run, ["actual"]), "max_loading_before_percent"),
        with_before(plots.voltage(run, ["actual"]), "v_max_before_pu", "v_min_before_pu"),
        _changes(run, "Change of active power", "kW", "dp_kw"),
        _changes(run, "Change of reactive power", "kvar", "dq_kvar"),
    ]
    tap_change = run.by_name("realtime", "tap_change")[0]
    if tap_change.any():
        lines = [Line("Tap", tap_change, styles.PLAIN)]
        panels.append(Plot("Change of the tap", "position", run.timeline, lines=lines, include=(0,)))
    before, after = run.outcome["violation_steps_before_control"], run.outcome["violation_steps"]
    title = f"Real-time control: {counted(before, 'step')} beyond a limit before it, and {after} after"
    caption = "Each step is solved to its steady state. The seconds that control takes are not simulated."
    return Plate.of("realtime", title, caption, *panels)


def _changes(run: RunData, title: str, unit: str, column: str) -> Plot:
    """A line for each microgrid, and for any other member that was moved."""
    change = run.by_name("realtime_injections", column)
    shown = (run.members.role == "microgrid").to_numpy() | np.any(change != 0, axis=1)
    lines = plots.peers(list(run.members.name[shown]), change[shown])
    return Plot(title, unit, run.timeline, lines=lines, include=(0,))


def realtime_words(run: RunData) -> str | None:
    if run.policy.realtime == "none":
        return None
    actual = run.outcome
    return (
        f"{_HOW[run.policy.realtime]} It acted in {counted(actual['realtime_steps'], 'step')}, and moved "
        f"{number(actual['realtime_kwh'], 1, 'kWh')} of active energy, "
        f"{number(actual['realtime_kvarh'], 1, 'kvarh')} of reactive energy and "
        f"{counted(actual['realtime_tap_moves'], 'tap position')}."
    )
