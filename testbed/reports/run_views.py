"""The figures of a run that a slider moves through: the rounds of the negotiation, and the re-plans."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import Line, Plate, Plot, Scale, View
from testbed.reports import run_plots as plots
from testbed.reports.run_data import RunData
from testbed.reports.run_emissions import surcharge_words

ROUNDS = Scale("Round", integer=True)


def negotiation(run: RunData) -> Plate | None:
    if not len(run.results.rounds):
        return None
    caption = (
        "Press play. In each round the AGS names a price for every step, and the microgrids answer "
        "with offers. Where they offer too little the price rises, and where too much it falls. It cannot "
        "leave the market's two prices, since the aggregation can always buy or sell there. The residual "
        "is the largest gap, in any step, between the offers and what the AGS counted on."
    )
    caption += surcharge_words(run)
    if run.policy.has_nodal_prices:
        caption += " The energy price shown is that at the grid connection; each microgrid is sent its own."
    views = [view for date in run.timeline.dates for view in _rounds(run, date)]
    return Plate(
        name="negotiation",
        title="The negotiation",
        caption=caption,
        views=views,
        control="slider",
        prompt="Round",
        opens_at=1,
    )


def _rounds(run: RunData, date: str) -> Iterator[View]:
    timeline = run.timeline
    rounds = run.results.rounds[run.results.rounds.date == date]
    window = timeline.days[date]
    first, end = window
    times = run.results.prices.time
    table = run.results.round_prices
    table = table[table.time.between(times[first], times[end - 1])]

    def by_round(column: str) -> Floats:
        return table[column].to_numpy().reshape(-1, len(rounds)).T

    energy_price = by_round("energy_price")
    up_price = by_round("reserve_up_price")
    export_kw = by_round("export_kw")
    market = plots.market_prices(run)
    market_up = Line("Market", run.price("reserve_up_price"), styles.SELL)
    final = Line("Final round", export_kw[-1], styles.PLAN, start=first)
    residual = [Line("Residual", rounds.residual_kw.to_numpy(), styles.PLAIN, shape="line", start=1)]
    has_up_reserve = "up" in plots.traded_ways(run)
    reach = 0, export_kw.min(), export_kw.max()
    for k in range(len(rounds)):
        energy = Line("Internal", energy_price[k], styles.INTERNAL, start=first)
        up = Line("Internal", up_price[k], styles.INTERNAL, start=first)
        offers = Line("This round", export_kw[k], styles.INTERNAL, start=first)
        panels = [
            Plot("Energy prices", "EUR/kWh", timeline, lines=[*market, energy], window=window),
            Plot("Residual, on a logarithmic scale", "kW", ROUNDS, lines=residual, cursor=k + 1, log=True),
            Plot(
                "Export that the offers add up to",
                "kW",
                timeline,
                lines=[final, offers],
                window=window,
                include=reach,
            ),
        ]
        if has_up_reserve:
            lines = [market_up, up]
            panels.append(
                Plot("Price of up reserve", "EUR/kWh", timeline, lines, window=window, include=(0,))
            )
        yield View(panels, f"round {k + 1} of {len(rounds)}", _choice(run, date, round=k + 1))


def replans(run: RunData) -> Plate | None:
    if not len(run.results.replans):
        return None
    caption = (
        "The grey upright line is the time of the re-plan. The controllers know reality only to the left "
        "of it. By default, their forecast starts from the last measured error, which they expect to fade."
    )
    return Plate(
        name="replans",
        title="Each re-plan",
        caption=caption,
        views=list(_replans(run)),
        control="slider",
        prompt="Re-plan",
        opens_at=0.4,
    )


def _replans(run: RunData) -> Iterator[View]:
    """The frames, and the three lists of what they show, are in the same order."""
    timeline = run.timeline
    frames = [Plot(title, "kW", timeline, lines=[]) for title in plots.TOTALS.values()]
    frames.append(Plot("Output of all members, before losses", "kW", timeline, lines=[]))
    frames += plots.present(
        *(plots.reserve(run, [], way) for way in plots.traded_ways(run)), plots.tap(run, [])
    )
    planned = [Line("Day ahead", y, styles.PLAN) for y in _quantities(run, "phase3")]
    actual = [Line("Reality", y, styles.REALITY) for y in _quantities(run, "actual")]
    replanned = _replanned_quantities(run)
    issued = run.step_of(run.results.replans.issued)
    first_rows = np.flatnonzero(np.diff(issued, prepend=-1))  # of each re-plan
    for first, end in pairwise([*first_rows, len(issued)]):
        step = int(issued[first])
        date = timeline.dates[timeline.day_of(step)]
        panels = []
        # Without a tap changer there is one frame fewer.
        for frame, day_ahead, reality, values in zip(frames, planned, actual, replanned, strict=False):
            replan = Line("Re-plan", values[first:end], styles.REPLAN, start=step)
            lines = [day_ahead, reality, replan, *frame.lines]
            panels.append(replace(frame, lines=lines, cursor=step, window=timeline.days[date]))
        yield View(panels, f"made at {timeline.label(step)}", _choice(run, date, time=timeline.clock[step]))


def _quantities(run: RunData, stage: str) -> list[Floats]:
    """Load, renewable output, the members' output, the traded reserves and the tap, in each step."""
    totals = [run.total_kw(stage, kind) for kind in plots.TOTALS]
    output_kw = run.rows("injections", stage, "p_kw").sum(axis=0)
    return [*totals, output_kw, *(run.grid(stage, column) for column in _grid_columns(run))]


def _grid_columns(run: RunData) -> list[str]:
    return [*(f"reserve_{way}_kw" for way in plots.traded_ways(run)), "tap"]


def _replanned_quantities(run: RunData) -> list[Floats]:
    """As `_quantities`, with a value for each row of the table `replans`."""
    results = run.results
    member_kw = _by_row(results.replan_injections.p_kw, len(results.replans))
    available_kw = _by_row(results.replan_units.available_kw, len(results.replans))
    uncut_kw = member_kw
    if "cut_kw" in results.replan_injections:  # older results have no cuts
        uncut_kw = member_kw + _by_row(results.replan_injections.cut_kw, len(results.replans))
    totals = [run.sum_of(kind, available_kw, uncut_kw) for kind in plots.TOTALS]
    return [*totals, member_kw.sum(axis=0), *results.replans[_grid_columns(run)].to_numpy(float).T]


def _by_row(values: pd.Series, steps: int) -> Floats:
    return values.to_numpy(float).reshape(steps, len(values) // steps).T


def _choice(run: RunData, date: str, **choice: str | int) -> dict[str, str | int]:
    """The arguments of `figure` that pick a view. Only a run of several days needs the date."""
    return {"date": date, **choice} if len(run.timeline.dates) > 1 else choice
