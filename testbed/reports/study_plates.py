"""The figures of a study."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import Line, Marks, Plate, Plot, Rows, Scale, View
from testbed.charts.picking import Plates
from testbed.studies.statistics import PROBABILITY
from testbed.studies.summary_text import groups, shown

if TYPE_CHECKING:
    from testbed.studies.findings import Study

FIGURES = {
    "cost_eur": ("Cost of a run (negative is profit)", "EUR"),
    "violation_steps": ("Steps beyond a network limit", "steps"),
    PROBABILITY: ("Runs with any violation", "%"),
    "below_min_reserve_steps": ("Steps below the minimum reserve", "steps"),
    "imbalance_kwh": ("Imbalance", "kWh"),
    "reserve_shortfall_kwh": ("Committed reserve missing", "kWh"),
    "regret_eur": ("Regret: cost beyond that of perfect foresight", "EUR"),
}
_MOST_DOTS = 200


def plates(study: "Study") -> Plates:
    return {
        make.__name__.lstrip("_"): partial(make, study) for make in (_distributions, _curves, _differences)
    }


def estimates(rows: pd.DataFrame, figure: str) -> tuple[Floats, tuple[Floats, Floats]]:
    """The means of a figure, and their intervals."""
    own = rows.loc[rows.figure == figure, ["mean", "ci_low", "ci_high"]].to_numpy(float).T
    mean, low, high = np.where(np.isnan(own[0]), np.nan, own) * (100 if figure == PROBABILITY else 1)
    return mean, (low, high)


def interval_words(study: "Study") -> str:
    samples = "dates" if len(study.summary["dates"]) > 1 else "seeds"
    return (
        f"{study.summary['confidence']:.0%} confidence interval, from the spread over the {samples}".replace(
            "%", " %"
        )
    )


def _figures(rows: pd.DataFrame) -> dict[str, tuple[str, str]]:
    return {figure: words for figure, words in FIGURES.items() if figure in set(rows.figure)}


def _at(label: str) -> dict[str, str]:
    return {"at": label} if label else {}


def _distributions(study: "Study") -> Plate:
    keys, policies, views = list(study.summary["varied"]), study.summary["policies"], []
    for (label, rows), (_, runs) in zip(
        groups(study.statistics, keys), groups(study.runs, keys), strict=True
    ):
        charts = []
        for figure, (title, unit) in _figures(rows).items():
            samples = [_dots(runs.loc[runs.policy == p, figure]) for p in policies if figure != PROBABILITY]
            mean, band = estimates(rows, figure)
            marks = Marks(
                "Mean and its interval" + ", over a dot for each run" * bool(samples),
                mean,
                styles.PLAIN,
                band,
                samples,
            )
            charts.append(Rows(title, unit, policies, [marks], zero=unit != "EUR"))
        views.append(View(charts, label, _at(label)))
    caption = (
        f"Each dot is a run. The diamond is the mean, and its bar the {interval_words(study)}. "
        "With one sample there is no bar."
        + f" Of more than {_MOST_DOTS} runs, that many are drawn, evenly by rank."
        * (len(study.runs) > _MOST_DOTS)
    )
    return Plate("distributions", "The runs of each policy", caption, views, prompt="With")


def _dots(values: pd.Series) -> Floats:
    ranked = np.sort(values.dropna().to_numpy(float))
    return ranked[np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_DOTS)).round().astype(int)]


def _curves(study: "Study") -> Plate | None:
    keys, views = list(study.summary["varied"]), []
    for key in keys:
        for label, rows in groups(study.statistics, [other for other in keys if other != key]):
            charts = [_curve(study, rows, key, figure) for figure in _figures(rows)]
            views.append(View(charts, key + f", with {label}" * bool(label), {"key": key} | _at(label)))
    caption = f"Points are means of a run, and each band or bar is the {interval_words(study)}."
    return Plate("curves", "Against the varied key", caption, views, prompt="Against") if views else None


def _curve(study: "Study", rows: pd.DataFrame, key: str, figure: str) -> Plot | Rows:
    """Values that are not numbers have no order, so they get a row each instead of a curve."""
    numeric = pd.api.types.is_numeric_dtype(rows[key]) and rows[key].nunique() > 1
    rows = rows.sort_values(key, kind="stable") if numeric else rows
    values, policies = rows[key].unique(), study.summary["policies"]
    found = [
        (policy, styles.layered(k, len(policies)), *estimates(rows[rows.policy == policy], figure))
        for k, policy in enumerate(policies)
    ]
    if numeric:
        lines = [
            Line(p, mean, style, "points", x=values.astype(float), band=band)
            for p, style, mean, band in found
        ]
        return Plot(*FIGURES[figure], Scale(key), lines)
    return Rows(
        *FIGURES[figure], list(map(shown, values)), [Marks(p, m, style, band) for p, style, m, band in found]
    )


def _differences(study: "Study") -> Plate | None:
    baseline, views = study.summary["policies"][0], []
    paired = study.differences[study.differences.baseline == baseline]
    if not len(paired):
        return None
    for label, rows in groups(paired, list(study.summary["varied"])):
        names, charts = [f"{policy} less {baseline}" for policy in rows.policy.unique()], []
        for figure, (title, unit) in _figures(rows).items():
            mean, band = estimates(rows, figure)
            marks = Marks("Mean difference and its interval", mean, styles.PLAIN, band)
            charts.append(Rows(title.partition(" (")[0], unit, names, [marks]))
        views.append(View(charts, label, _at(label)))
    caption = (
        "Every policy met the same realities, so comparing them run by run takes out the weather. Left of "
        f"zero is better than {baseline}. Where a bar crosses zero, this study cannot tell the two apart."
    )
    return Plate("differences", f"Each policy against {baseline}", caption, views, prompt="With")
