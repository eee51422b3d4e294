"""The plots of a run that several figures share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import RATING, Level, Line, Plot, thickest_first
from testbed.reports import unit_kinds
from testbed.reports.run_data import RunData, RunTables
from testbed.reports.words import STAGES

TOTALS = {"load": "All load", "renewable": "All PV and wind output"}
WAYS = "up", "down"
_MOST_LINES = 8
_CENT = 0.01


def by_stage(run: RunTables, stages: Sequence[str], *columns: str) -> list[Line]:
    """A line for each stage and each of these columns of the table `grid`."""
    lines = []
    for stage in stages:
        lines += [Line(STAGES[stage], run.grid(stage, column), styles.STAGES[stage]) for column in columns]
    return thickest_first(lines)


def export(run: RunTables, stages: Sequence[str]) -> Plot:
    return Plot(
        "Export to the main grid", "kW", run.timeline, lines=by_stage(run, stages, "p_kw"), include=(0,)
    )


def loading(run: RunTables, stages: Sequence[str]) -> Plot:
    lines = by_stage(run, stages, "max_loading_percent")
    return Plot("Highest loading of a line or transformer", "%", run.timeline, lines=lines, levels=[RATING])


def voltage(run: RunTables, stages: Sequence[str]) -> Plot:
    lines = by_stage(run, stages, "v_max_pu", "v_min_pu")
    return Plot("Highest and lowest bus voltage", "pu", run.timeline, lines=lines, levels=voltage_band(run))


def voltage_band(run: RunTables) -> list[Level]:
    return [Level("Limits", value) for value in run.band]


def tap(run: RunData, stages: Sequence[str]) -> Plot | None:
    taps = run.taps
    if taps is None:
        return None
    place = f" of {' and '.join(taps.transformers)}" if taps.transformers else ""
    title = f"Tap{place}: each position is {100 * taps.step_pu:g} % of voltage"
    limits = [Level("Limits", taps.lowest), Level("Limits", taps.highest)]
    return Plot(title, "position", run.timeline, lines=by_stage(run, stages, "tap"), levels=limits)


def minimum_kw(run: RunTables, way: str, actual: bool) -> Floats:
    """The minimum up or down reserve: as known a day ahead or, if `actual`, with the scenario's events."""
    prefix = "actual_" if actual else ""
    return run.price(f"{prefix}min_reserve_{way}_kw")


def minimum(run: RunTables, way: str, actual: bool = False) -> Line:
    return Line("Minimum", minimum_kw(run, way, actual), styles.LIMIT)


def reserve(run: RunTables, stages: Sequence[str], way: str) -> Plot:
    """Without stages, the plot has only the actual minimum, for the caller to add lines to."""
    lines = by_stage(run, stages, f"reserve_{way}_kw")
    lines.append(minimum(run, way, actual="actual" in stages or not stages))
    return Plot(f"{way.capitalize()} reserve", "kW", run.timeline, lines=lines)


def traded_ways(run: RunData) -> list[str]:
    """Those in which reserve has a price, a minimum or an activation. A penalty that was paid counts too."""
    is_penalised = abs(run.outcome["bill_eur"]["reserve_penalty"] or 0) >= _CENT / 2
    asked_kw = run.grid(run.last_stage, "asked_kw")
    return [
        way
        for way, sign in zip(WAYS, (1, -1), strict=True)
        if is_penalised
        or run.price(f"reserve_{way}_price").any()
        or minimum_kw(run, way, actual=False).any()
        or minimum_kw(run, way, actual=True).any()
        or (sign * asked_kw > 0).any()
    ]


def activation(run: RunData) -> Plot:
    lines = [
        Line("Asked", run.grid("actual", "asked_kw"), styles.PLAN),
        Line("Delivered", run.grid("actual", "delivered_kw"), styles.REALITY),
    ]
    return Plot("At the grid connection", "kW", run.timeline, lines=lines, include=(0,))


def forecast_error(run: RunData, kind: str) -> Plot:
    """Of all `load` or all `renewable` power, in the colour of its kind."""
    plants = _plant_kinds(run)
    color = unit_kinds.COLORS[plants[0] if kind == "renewable" and len(plants) == 1 else kind]
    forecast = replace(styles.PLAN, color=styles.paler(color, 0.6))
    lines = [
        Line("Day-ahead forecast", run.total_kw("phase1", kind), forecast),
        Line("Reality", run.total_kw("actual", kind), replace(styles.REALITY, color=color)),
    ]
    return Plot(TOTALS[kind], "kW", run.timeline, lines=lines)


def day_ahead_totals(run: RunData) -> list[Line]:
    """All load, and the output of each kind of plant, as Phase 1 knew them."""
    plants = _plant_kinds(run)
    if "renewable" in plants:  # some plant's kind is not known
        plants = ["renewable"]
    return [
        Line(
            TOTALS.get(kind) or f"{unit_kinds.NAMES[kind]} output",
            run.total_kw("phase1", kind),
            styles.shaded(unit_kinds.COLORS[kind], 0),
        )
        for kind in ("load", *plants)
    ]


def _plant_kinds(run: RunData) -> list[str]:
    kinds = unit_kinds.in_order([*run.unit_kinds, *run.member_kinds])
    return [kind for kind in kinds if kind in unit_kinds.PLANTS]


def mean_soc(run: RunData, stages: Sequence[str]) -> Plot | None:
    if not run.batteries.any():
        return None
    means = {stage: run.soc_percent(stage)[run.batteries].mean(axis=0) for stage in stages}
    lines = thickest_first(Line(STAGES[s], mean, styles.STAGES[s], shape="line") for s, mean in means.items())
    return Plot(
        "Mean state of charge (SoC) of the batteries", "%", run.timeline, lines=lines, include=(0, 100)
    )


def drawn_by(run: RunData, stages: Sequence[str], kind: str) -> Plot | None:
    """The power that all units of a kind take."""
    rows = run.rows_of(kind)
    if not len(rows):
        return None
    lines = thickest_first(
        Line(STAGES[s], -run.rows("units", s, "p_kw")[rows].sum(axis=0), styles.STAGES[s]) for s in stages
    )
    return Plot(f"{unit_kinds.NAMES[kind]}s' power", "kW", run.timeline, lines=lines, include=(0,))


def market_prices(run: RunData) -> list[Line]:
    return [
        Line("Buy", run.price("buy_price"), styles.BUY),
        Line("Sell", run.price("sell_price"), styles.SELL),
    ]


def energy_price(run: RunData) -> Plot:
    internal = run.price("internal_energy_price")
    lines = market_prices(run)
    if np.isfinite(internal).any():
        lines.append(Line("Internal", internal, styles.INTERNAL))
    return Plot("Energy prices", "EUR/kWh", run.timeline, lines=lines)


def reserve_price(run: RunData, way: str) -> Plot:
    lines = [
        Line("Market", run.price(f"reserve_{way}_price"), styles.SELL),
        Line("Internal", run.price(f"internal_reserve_{way}_price"), styles.INTERNAL),
    ]
    return Plot(f"Price of {way} reserve", "EUR/kWh", run.timeline, lines=lines, include=(0,))


def peers(names: Sequence[str], rows: Floats, kinds: Sequence[str] = ()) -> list[Line]:
    """A line for each row. If there are many, the largest keep theirs and the rest are summed.

    Units, which have `kinds`, are drawn in the colours of those.
    """
    order = np.argsort(-np.abs(rows).sum(axis=1), kind="stable")
    own = np.sort(order if len(names) <= _MOST_LINES else order[: _MOST_LINES - 1])
    rest = order[len(own) :]
    of_units = unit_kinds.unit_styles(kinds)
    lines = [Line(names[k], rows[k], of_units[k] if kinds else styles.nth(n)) for n, k in enumerate(own)]
    if len(rest):
        lines.append(Line(f"The other {len(rest)} together", rows[rest].sum(axis=0), styles.nth(len(own))))
    return lines


def present(*plots: Plot | None) -> list[Plot]:
    return [plot for plot in plots if plot is not None]


def imbalance_prices(run: RunData) -> Plot | None:
    """Where they did not turn out as the controllers expected. Older results do not say."""
    if "expected_shortage_price" not in run.results.prices:
        return None
    expected = [run.price("expected_shortage_price"), run.price("expected_surplus_price")]
    shortage, surplus = run.price("shortage_price"), run.price("surplus_price")
    if np.array_equal(expected, [shortage, surplus]):
        return None
    lines = [
        Line("Shortage, expected", expected[0], styles.BUY),
        Line("Surplus, expected", expected[1], styles.SELL),
    ]
    if np.array_equal(shortage, surplus):
        lines.append(Line("Both, as billed", shortage, styles.INTERNAL))
    else:
        lines.append(Line("Shortage, as billed", shortage, styles.INTERNAL))
        lines.append(Line("Surplus, as billed", surplus, styles.dotted(styles.INTERNAL)))
    return Plot("Imbalance prices", "EUR/kWh", run.timeline, lines=lines, include=(0,))
