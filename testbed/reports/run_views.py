"""The figures of a run that a slider moves through: the rounds of the negotiation, and the re-plans."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import Line, Plate, Plot, Scale, View
from testbed.reports import run_plots as plots
from testbed.reports.run_data import RunData

ROUNDS = Scale("Round", integer=True)


def negotiation(run: RunData) -> Plate | None:
    if not len(run.results.rounds):
        return None
    caption = (
        "Press play. In each round the supervisor names a price for every step, and the microgrids answer "
        "with offers. Where they offer too little the price rises, and where too much it falls. It cannot "
        "leave the market's two prices, since the aggregation can always buy or sell there. The residual "
        "is the largest gap, in any step, between the offers and what the supervisor counted on."
    )
    views = [view for date in run.timeline.dates for view in _rounds(run, date)]
    return Plate("negotiation", "The negotiation", caption, views, "slider", "Round", opens_at=1)


def _rounds(run: RunData, date: str) -> Iterator[View]:
    timeline, rounds = run.timeline, run.results.rounds[run.results.rounds.date == date]
    window, times = timeline.days[date], run.results.prices.time
    table = run.results.round_prices
    table = table[table.time.between(times[window[0]], times[window[1] - 1])]
    price, up_price, export_kw = (
        table[column].to_numpy().reshape(-1, len(rounds)).T
        for column in ("energy_price", "reserve_up_price", "export_kw")
    )
    market, paid = plots.market_prices(run), Line("Market", run.price("reserve_up_price"), styles.SELL)
    last = Line("Final round", export_kw[-1], styles.PLAN, start=window[0])
    residual = [Line("Residual", rounds.residual_kw.to_numpy(), styles.PLAIN, "line", start=1)]
    reach = 0, export_kw.min(), export_kw.max()
    for k in range(len(rounds)):
        energy, up, offers = (
            Line(label, rows[k], styles.INTERNAL, start=window[0])
            for label, rows in (("Internal", price), ("Internal", up_price), ("This round", export_kw))
        )
        panels = [
            Plot("Energy prices", "EUR/kWh", timeline, [*market, energy], window=window),
            Plot("Residual, on a logarithmic scale", "kW", ROUNDS, residual, cursor=k + 1, log=True),
            Plot(
                "Export that the offers add up to",
                "kW",
                timeline,
                [last, offers],
                window=window,
                include=reach,
            ),
            Plot("Price of up reserve", "EUR/kWh", timeline, [paid, up], window=window, include=(0,)),
        ]
        yield View(panels, f"round {k + 1} of {len(rounds)}", _on(run, date, round=k + 1))


def replans(run: RunData) -> Plate | None:
    if not len(run.results.replans):
        return None
    caption = (
        "The grey upright line is the time of the re-plan. The controllers know reality only to the left "
        "of it. By default, their forecast starts from the last measured error, which they expect to fade."
    )
    return Plate("replans", "Each re-plan", caption, list(_replans(run)), "slider", "Re-plan", opens_at=0.4)


def _replans(run: RunData) -> Iterator[View]:
    results, timeline = run.results, run.timeline

    def quantities(stage: str) -> list[Floats]:
        totals = [run.total_kw(stage, kind) for kind in plots.TOTALS]
        output_kw = run.rows("injections", stage, "p_kw").sum(axis=0)
        return [
            *totals,
            output_kw,
            *(run.grid(stage, c) for c in ("reserve_up_kw", "reserve_down_kw", "tap")),
        ]

    planned = [Line("Day ahead", y, styles.PLAN) for y in quantities("phase3")]
    actual = [Line("Reality", y, styles.REALITY) for y in quantities("actual")]
    tap = plots.tap(run, [])
    frames = [
        *(Plot(title, "kW", timeline, []) for title in plots.TOTALS.values()),
        Plot("Output of all members, before losses", "kW", timeline, []),
        *(plots.reserve(run, [], way) for way in ("up", "down")),
        *plots.present(tap),
    ]
    member_kw = _by_row(results.replan_injections.p_kw, len(results.replans))
    available_kw = _by_row(results.replan_units.available_kw, len(results.replans))
    fresh = [
        *(run.sum_of(kind, available_kw, member_kw) for kind in plots.TOTALS),
        member_kw.sum(axis=0),
        *results.replans[["reserve_up_kw", "reserve_down_kw", "tap"]].to_numpy(float).T,
    ]
    issued = run.step_of(results.replans.issued)
    for first, end in pairwise([*np.flatnonzero(np.diff(issued, prepend=-1)), len(issued)]):
        date = timeline.dates[timeline.day_of(step := int(issued[first]))]
        panels = [
            Plot(
                frame.title, frame.unit, timeline,
                [before, real, Line("Re-plan", y[first:end], styles.REPLAN, start=step), *frame.lines],
                frame.levels, cursor=step, window=timeline.days[date],
            )
            for frame, before, real, y in zip(frames, planned, actual, fresh, strict=False)
        ]  # fmt: skip
        yield View(panels, f"made at {timeline.label(step)}", _on(run, date, time=timeline.clock[step]))


def _by_row(values: pd.Series, steps: int) -> Floats:
    return values.to_numpy(float).reshape(steps, len(values) // steps).T


def _on(run: RunData, date: str, **choice: str | int) -> dict[str, str | int]:
    return {"date": date, **choice} if len(run.timeline.dates) > 1 else choice
