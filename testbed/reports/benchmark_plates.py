"""The figures of a benchmark. Each that shows a cost has the violations beside it."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from testbed.charts import styles
from testbed.charts.model import Line, Marks, Plate, Plot, Rows, Scale, View
from testbed.charts.picking import Plates
from testbed.reports import shortfalls
from testbed.reports.study_plates import estimates
from testbed.scoring.pairs import paired
from testbed.scoring.scores import INDICATORS, with_yardstick
from testbed.studies.design import SUITE_CASE
from testbed.studies.rows import COMPUTE_TIME, OCCASIONAL
from testbed.studies.statistics import worth_showing

if TYPE_CHECKING:
    from testbed.studies.findings import Study

_PAIRED = "cost_eur", "violation_steps", *OCCASIONAL, "imbalance_kwh", "reserve_shortfall_kwh"
_SHOWN = [
    name for name in INDICATORS if name not in ("cost_eur", "cost_at_expected_prices_eur", COMPUTE_TIME)
]
_COUNTED = {"messages": "messages", "tap_moves": "moves"}  # the other counts are of steps


def plates(study: "Study") -> Plates:
    makers = {"tradeoff": _tradeoff, "differences": _differences, "indicators": _indicators}
    return {name: partial(make, study) for name, make in makers.items()}


def _tradeoff(study: "Study") -> Plate | None:
    entries = study.summary["policies"]
    charts = []
    for case, rows in with_yardstick(study).dropna(subset="cost_eur").groupby("case", sort=False):
        lines = [
            Line(
                _with_shortfalls(row),
                np.array([row.cost_eur]),
                _point(entries.index(row.policy), len(entries)),
                shape="points",
                x=np.array([row.violation_steps]),
            )
            for _, row in rows.iterrows()
        ]
        charts.append(Plot(case, "EUR", Scale("Violation steps of a day"), lines=lines))
    caption = (
        "Each point is an entry's mean day. Lower is cheaper, and further left is safer. Violations have no "
        "price, so a cheap entry on the right has not won. An entry that lacks a run has no point."
    )
    return Plate.of("tradeoff", "Cost against violations", caption, *charts) if charts else None


def _with_shortfalls(row: pd.Series) -> str:
    """The entry's name, and what cars and buildings went without, which neither axis shows."""
    lacking = shortfalls.in_words(row)
    return f"{row.policy}, with {lacking}" if lacking else str(row.policy)


def _point(number: int, count: int) -> styles.Style:
    """Earlier ones are larger, so that they show behind any that coincide with them."""
    style = styles.layered(number, count)
    return replace(style, width=style.width + 2)


def _differences(study: "Study") -> Plate | None:
    table = paired(study)
    table = table.assign(policy=table.policy + " less " + table.baseline)
    caption = (
        "All entries met the same days, so comparing them run by run takes out the weather. Left of zero is "
        "better. A bar is the 95 % confidence interval; where it crosses zero, the suite cannot tell the two "
        "apart."
    )
    views = _views(table, list(_PAIRED), "Mean difference and its interval")
    return Plate("differences", "Paired differences", caption, views, prompt="Case") if views else None


def _indicators(study: "Study") -> Plate:
    caption = "Means of a day, with 95 % confidence intervals. Regret is paired with the yardstick."
    views = _views(study.statistics, _SHOWN, "Mean and its interval")
    return Plate("indicators", "Each indicator", caption, views, prompt="Case")


def _views(table: pd.DataFrame, figures: list[str], legend: str) -> list[View]:
    views = []
    for case, rows in table.groupby(SUITE_CASE, sort=False):
        charts = []
        for figure in worth_showing(rows, figures):
            mean, band = estimates(rows, figure)
            indicator = INDICATORS[figure]
            unit = indicator.unit or _COUNTED.get(figure, "steps")
            marks = Marks(legend, mean, styles.PLAIN, band=band)
            charts.append(Rows(indicator.title, unit, names=list(rows.policy.unique()), marks=[marks]))
        views.append(View(charts, case, {"case": case}))
    return views
