"""The figures of a Monte Carlo study."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import Line, Marks, Plate, Plot, Rows, Scale, View
from testbed.charts.picking import Plates
from testbed.reports.shortfalls import SHORTFALLS
from testbed.studies.statistics import PROBABILITY, worth_showing
from testbed.studies.summary_text import groups, shown
from testbed.summary_text import RESERVE_UNIT

if TYPE_CHECKING:
    from testbed.studies.findings import Study

FIGURES = {
    "cost_eur": ("Cost of a run (negative is profit)", "EUR"),
    "violation_steps": ("Steps beyond a network limit", "steps"),
    PROBABILITY: ("Runs with any violation", "%"),
    "below_min_reserve_steps": ("Steps below the minimum reserve", "steps"),
    **{key: (shortfall.title, shortfall.unit) for key, shortfall in SHORTFALLS.items()},
    "imbalance_kwh": ("Imbalance", "kWh"),
    "reserve_shortfall_kwh": ("Committed reserve capacity missing", RESERVE_UNIT),
    "regret_eur": ("Regret: cost beyond that of perfect foresight", "EUR"),
    "co2_kg": ("CO2", "kg"),
}
_MOST_DOTS = 200


def plates(study: "Study") -> Plates:
    makers = {"distributions": _distributions, "curves": _curves, "differences": _differences}
    return {name: partial(make, study) for name, make in makers.items()}


def estimates(rows: pd.DataFrame, figure: str) -> tuple[Floats, tuple[Floats, Floats]]:
    """The means of a figure, and their intervals."""
    own = rows.loc[rows.figure == figure, ["mean", "ci_low", "ci_high"]].to_numpy(float).T
    scale = 100 if figure == PROBABILITY else 1
    mean, low, high = scale * np.where(np.isnan(own[0]), np.nan, own)  # no interval without a mean
    return mean, (low, high)


def interval_words(study: "Study") -> str:
    samples = "dates" if len(study.summary["dates"]) > 1 else "seeds"
    percent = 100 * study.summary["confidence"]
    return f"{percent:.0f} % confidence interval, from the spread over the {samples}"


def _figures(rows: pd.DataFrame) -> dict[str, tuple[str, str]]:
    return {figure: FIGURES[figure] for figure in worth_showing(rows, FIGURES)}


def _at(label: str) -> dict[str, str]:
    return {"at": label} if label else {}


def _distributions(study: "Study") -> Plate:
    keys = list(study.summary["varied"])
    policies = study.summary["policies"]
    views = []
    for (label, rows), (_, runs) in zip(
        groups(study.statistics, keys), groups(study.runs, keys), strict=True
    ):
        charts = []
        for figure, (title, unit) in _figures(rows).items():
            mean, band = estimates(rows, figure)
            legend = "Mean and its interval"
            samples = []
            if figure != PROBABILITY:
                legend += ", over a dot for each run"
                samples = [_dots(runs.loc[runs.policy == policy, figure]) for policy in policies]
            marks = Marks(legend, mean, styles.PLAIN, band=band, samples=samples)
            charts.append(Rows(title, unit, names=policies, marks=[marks], zero=unit != "EUR"))
        views.append(View(charts, label, _at(label)))
    caption = (
        f"Each dot is a run. The diamond is the mean, and its bar the {interval_words(study)}. "
        "With one sample there is no bar."
    )
    if len(study.runs) > _MOST_DOTS:
        caption += f" Of more than {_MOST_DOTS} runs, that many are drawn, evenly by rank."
    return Plate(
        name="distributions", title="The runs of each policy", caption=caption, views=views, prompt="With"
    )


def _dots(values: pd.Series) -> Floats:
    ranked = np.sort(values.dropna().to_numpy(float))
    return ranked[np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_DOTS)).round().astype(int)]


def _curves(study: "Study") -> Plate | None:
    keys = list(study.summary["varied"])
    views = []
    for key in keys:
        for label, rows in groups(study.statistics, [other for other in keys if other != key]):
            charts = [_curve(study, rows, key, figure) for figure in _figures(rows)]
            title = f"{key}, with {label}" if label else key
            views.append(View(charts, title, {"key": key} | _at(label)))
    caption = f"Points are means of a run, and each band or bar is the {interval_words(study)}."
    return (
        Plate(name="curves", title="Against the varied key", caption=caption, views=views, prompt="Against")
        if views
        else None
    )


def _curve(study: "Study", rows: pd.DataFrame, key: str, figure: str) -> Plot | Rows:
    """Values that are not numbers have no order, so they get a row each instead of a curve."""
    numeric = pd.api.types.is_numeric_dtype(rows[key]) and rows[key].nunique() > 1
    if numeric:
        rows = rows.sort_values(key, kind="stable")
    values = rows[key].unique()
    policies = study.summary["policies"]
    title, unit = FIGURES[figure]
    marks = []
    for k, policy in enumerate(policies):
        mean, band = estimates(rows[rows.policy == policy], figure)
        marks.append(Marks(policy, mean, styles.layered(k, len(policies)), band=band))
    if not numeric:
        return Rows(title, unit, names=list(map(shown, values)), marks=marks)
    x = values.astype(float)
    lines = [Line(each.label, each.values, each.style, shape="points", x=x, band=each.band) for each in marks]
    return Plot(title, unit, Scale(key), lines=lines)


def _differences(study: "Study") -> Plate | None:
    baseline = study.summary["policies"][0]
    views = []
    paired = study.differences[study.differences.baseline == baseline]
    if not len(paired):
        return None
    for label, rows in groups(paired, list(study.summary["varied"])):
        names = [f"{policy} less {baseline}" for policy in rows.policy.unique()]
        charts = []
        for figure, (title, unit) in _figures(rows).items():
            mean, band = estimates(rows, figure)
            marks = Marks("Mean difference and its interval", mean, styles.PLAIN, band=band)
            charts.append(Rows(title.partition(" (")[0], unit, names=names, marks=[marks]))
        views.append(View(charts, label, _at(label)))
    caption = (
        "Every policy met the same realities, so comparing them run by run takes out the weather. Left of "
        f"zero is better than {baseline}. Where a bar crosses zero, this study cannot tell the two apart."
    )
    return Plate(
        name="differences",
        title=f"Each policy against {baseline}",
        caption=caption,
        views=views,
        prompt="With",
    )
