"""Means, intervals and paired differences over a Monte Carlo study's runs.

An interval needs independent samples. With one date these are the seeds. With several they are the
dates, each the mean of its seeds, because runs of one date share its weather and prices. Where the seed
has no bearing on a figure, all seeds are one sample.

An interval is cut off at the values that its figure can take. That leaves its confidence as it is.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

from scenarios.spec.policies import YARDSTICK
from testbed.studies.design import Design
from testbed.studies.rows import OCCASIONAL

CONFIDENCE = 0.95
FIGURES = (
    "cost_eur", "regret_eur", "violation_steps", "violation_share", "imbalance_kwh", "reserve_shortfall_kwh",
    "below_min_reserve_kwh", "below_min_reserve_steps", "curtailed_kwh", "max_loading_percent", *OCCASIONAL,
)  # fmt: skip
PROBABILITY = "violation_probability"
_SUITE_FIGURES = (
    "overload_percent_h", "voltage_excess_percent_h", "tap_moves", "messages", "cost_at_expected_prices_eur",
)  # fmt: skip
_ESTIMATE = ["figure", "runs", "missing", "samples", "mean", "ci_low", "ci_high"]
_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_WILSON_DECIMALS = 15  # so that rounding error leaves an end of 0 or 1 exact

Row = dict[str, Any]


def by_policy(design: Design, runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each combination of varied values, policy and figure."""
    rows = []
    for labels, tables in _groups(design, runs):
        for policy, table in tables.items():
            found = [_probability(table.violation_steps, _is_random("violation_steps", table))]
            for figure in _figures(design):
                if figure != "regret_eur" or YARDSTICK.name in tables:
                    found.append(_distribution(table, figure))
            rows += [labels | {"policy": policy} | row for row in found]
    columns = [*design.keys, "policy", *_ESTIMATE, "std", *_QUANTILES]
    return _as_shown(design, pd.DataFrame(rows, columns=columns))


def worth_showing(rows: pd.DataFrame, figures: Iterable[str]) -> list[str]:
    """Those that these rows of estimates have, but no occasional one that is zero or unknown in all."""
    present, occurring = set(rows.figure), set(rows.figure[rows["mean"].abs() > 0])
    return [figure for figure in figures if figure in (occurring if figure in OCCASIONAL else present)]


def _figures(design: Design) -> tuple[str, ...]:
    return FIGURES if design.suite is None else (*FIGURES, *_SUITE_FIGURES)


def _as_shown(design: Design, table: pd.DataFrame) -> pd.DataFrame:
    """A benchmark gives no estimate that lacks a run, or failing on the hard days would improve a score."""
    if design.suite is not None:
        table.loc[table.missing > 0, "mean":] = np.nan
    return table


def _possible(figure: str, table: pd.DataFrame) -> tuple[float, float]:
    """The least and the most that a run can have."""
    if figure.endswith("_eur"):
        return -np.inf, np.inf
    if figure.endswith("_steps"):
        return 0, table.steps.max()
    return 0, 1 if figure.endswith("_share") else np.inf


def _within(row: Row, least: float, most: float) -> Row:
    return row | {end: np.clip(row[end], least, most) for end in ("ci_low", "ci_high")}


def _distribution(table: pd.DataFrame, figure: str) -> Row:
    """A figure's mean with its interval, its standard deviation and its quantiles."""
    row = _within(_estimate(table[figure], _is_random(figure, table)), *_possible(figure, table))
    row["std"] = table[figure].std()
    return row | {name: table[figure].quantile(q) for name, q in _QUANTILES.items()}


def differences(design: Design, runs: pd.DataFrame) -> pd.DataFrame:
    """Paired differences: each policy less each one before it, on the same dates and seeds."""
    figures = [figure for figure in _figures(design) if figure != "regret_eur"]
    rows = []
    for labels, tables in _groups(design, runs):
        for baseline, policy in combinations(tables, 2):
            for figure in figures:
                difference = tables[policy][figure] - tables[baseline][figure]
                random = _is_random(figure, tables[policy], tables[baseline])
                least, most = _possible(figure, tables[policy])
                row = _within(_estimate(difference, random), least - most, most - least)
                rows.append(labels | {"policy": policy, "baseline": baseline} | row)
    return _as_shown(design, pd.DataFrame(rows, columns=[*design.keys, "policy", "baseline", *_ESTIMATE]))


def _groups(design: Design, runs: pd.DataFrame) -> Iterator[tuple[Row, dict[str, pd.DataFrame]]]:
    """The varied values, and each policy's runs by date and seed."""
    runs = runs.assign(violation_share=runs.violation_steps / runs.steps)
    groups = [runs]
    if design.keys:
        groups = [group for _, group in runs.groupby(design.keys, sort=False)]
    for group in groups:
        labels = {key: group[key].iloc[0] for key in design.keys}
        tables = {
            policy: group[group.policy == policy].set_index(["date", "seed"]) for policy in design.policies
        }
        yield labels, tables


def _is_random(figure: str, *tables: pd.DataFrame) -> bool:
    """Whether the seeds gave different days. If only the prices differed, that counts for money alone."""
    signs = ["imbalance_kwh", "max_loading_percent", "v_min_pu", figure]
    return any(table[sign].nunique() > 1 for table in tables for sign in signs)


def _samples(values: pd.Series, random: bool) -> pd.Series:
    """The independent samples among a figure's values, as the module's docstring defines them."""
    several_dates = values.index.get_level_values("date").nunique() > 1
    if random and not several_dates:
        return values.dropna()
    return values.groupby("date").mean().dropna()


def _estimate(values: pd.Series, random: bool) -> Row:
    """The mean with Student's interval, over the runs that have the figure. The others count as missing."""
    samples = _samples(values, random)
    count = len(samples)
    mean = samples.mean()
    half = student.ppf((1 + CONFIDENCE) / 2, count - 1) * samples.sem() if count > 1 else np.nan
    return {
        "figure": values.name,
        "runs": len(values),
        "missing": int(values.isna().sum()),
        "samples": count,
        "mean": mean,
        "ci_low": mean - half,
        "ci_high": mean + half,
    }


def _probability(violation_steps: pd.Series, random: bool) -> Row:
    """The share of runs with any violation. Its interval allows for all missing runs having one, or none."""
    violated = (violation_steps > 0).astype(float).where(violation_steps.notna()).rename(PROBABILITY)
    low, _ = _wilson(_samples(violated.fillna(0), random))
    _, high = _wilson(_samples(violated.fillna(1), random))
    return _estimate(violated, random) | {"ci_low": low, "ci_high": high}


def _wilson(shares: pd.Series) -> tuple[float, float]:
    """Wilson's score interval, which does not shrink to nothing when no run, or every run, is hit."""
    share = shares.mean()
    z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    weight = z**2 / len(shares)
    centre = share + weight / 2
    half = np.sqrt(weight * (share * (1 - share) + weight / 4))
    low = round((centre - half) / (1 + weight), _WILSON_DECIMALS)
    high = round((centre + half) / (1 + weight), _WILSON_DECIMALS)
    return max(low, 0), min(high, 1)
