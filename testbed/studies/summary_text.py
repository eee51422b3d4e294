"""A Monte Carlo study in a few tables of text, and what a reader must know before quoting it."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from scenarios.spec.policies import YARDSTICK
from testbed.studies.design import Design, policy_of
from testbed.studies.rows import FIGURES, OCCASIONAL
from testbed.studies.statistics import PROBABILITY, worth_showing
from testbed.summary_text import aligned
from testbed.switches import TITLES, notable, phrases
from testbed.wording import counted

_COLUMNS = {
    "cost_eur": ("Cost, EUR", 2),
    "violation_steps": ("Violation steps", 1),
    PROBABILITY: ("Any violation", 2),
    "below_min_reserve_steps": ("Steps short of reserve", 1),
    "charging_missing_kwh": ("Charging missing, kWh", 2),
    "discomfort_kh": ("Discomfort, K·h", 2),
    "imbalance_kwh": ("Imbalance, kWh", 0),
    "regret_eur": ("Regret, EUR", 2),
    "co2_kg": ("CO2, kg", 1),
}
_MEANING = {
    "infeasible": "had no feasible day-ahead plan",
    "failed": "failed, and will be tried again if the study is repeated",
    "pending": "have not been run yet",
}


def cautions(design: Design, runs: pd.DataFrame, software_sets: int) -> list[str]:
    found = []
    consequence = "Means leave them out, and they may be the worst."
    if design.suite is not None:
        consequence = "An entry has no score in a case in which it lacks a run."
    for status, meaning in _MEANING.items():
        rows = runs[runs.status == status]
        if rows.empty:
            continue
        text = f"{len(rows)} of {len(runs)} runs {meaning}. {consequence}"
        if status != "pending":
            text += f" The first: {rows.reason.iloc[0]}"
        found.append(text)
    ok = runs[runs.status == "ok"]
    rows = ok[ok.warnings != ""]
    if len(rows):
        found.append(
            f"{len(rows)} of {len(runs)} runs have warnings in runs.csv. The first: {rows.warnings.iloc[0]}"
        )
    if _all_alike(ok, ["case", "policy"]):
        found.append(
            "all seeds gave the same run, so they count as one. Is reality given, or the error zero?"
        )
    for key in design.keys:
        others = [name for name in ("policy", "seed", "date", *design.keys) if name != key]
        if key == "time.start":  # the date varies with it
            others.remove("date")
        if _all_alike(ok, others):
            found.append(f"varying {key} changed no figure of any run.")
    if software_sets > 1:
        found.append("the runs were made with different library versions, which summary.json lists.")
    return found


def _all_alike(runs: pd.DataFrame, same: list[str]) -> bool:
    """Whether there are runs that agree in these columns, and all such runs have equal figures."""
    groups = runs.groupby(same)
    return bool((groups.size() > 1).any() and (groups[[*FIGURES, *OCCASIONAL]].nunique() <= 1).all(axis=None))


def heading(summary: dict[str, Any]) -> str:
    subject = summary["name"]
    dates = summary["dates"]
    if len(dates) > 1:
        subject += f", {len(dates)} dates from {dates[0]} to {dates[-1]}"
    elif dates:
        subject += f", {dates[0]}"
    runs = counted(sum(summary["runs"].values()), "run")
    if max(summary["days"], default=1) > 1:
        runs += f" of {' or '.join(map(str, summary['days']))} days"
    first, last = summary["seeds"]
    seeds = f"seeds {first} to {last}" if last > first else f"seed {first}"
    return f"{subject}: Monte Carlo study of {runs}, {seeds}"


def switch_words(summary: dict[str, Any], policy: str) -> str:
    """A sentence on the switches that the policy ran with. It is empty if they are just the paper's."""
    sets = summary.get("control", {}).get(policy, [])
    words = [notable(policy_of(policy), switches) for switches in sets]
    keys = [key for key in TITLES if any(key in each for each in words)]
    if not keys:
        return ""
    choices = (" or ".join(dict.fromkeys(phrases(switches)[key] for switches in sets)) for key in keys)
    return f"{policy} ran with {', '.join(choices)}."


def switch_sentences(summary: dict[str, Any]) -> list[str]:
    return [words for policy in summary["policies"] if (words := switch_words(summary, policy))]


def as_text(summary: dict[str, Any], statistics: pd.DataFrame, differences: pd.DataFrame) -> str:
    lines = [
        heading(summary),
        f"Means of a run, with {summary['confidence']:.0%} confidence intervals. Negative cost is profit.",
        *switch_sentences(summary),
    ]
    for label, rows in with_differences(summary, statistics, differences):
        lines.append("")
        if label:
            lines.append(label)
        lines += aligned(cells(rows))
    if YARDSTICK.name not in summary["policies"]:
        lines += ["", f"For the regret, add {YARDSTICK.name} to the policies and repeat the study."]
    return "\n".join(lines + [f"\nWarning: {text}" for text in summary["warnings"]])


def groups(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each combination of the keys' values, and those values in words."""
    if not keys:
        yield "", table
        return
    for values, rows in table.groupby(list(keys), sort=False):
        yield ", ".join(f"{key} = {shown(value)}" for key, value in zip(keys, values, strict=True)), rows


def shown(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def with_differences(
    summary: dict[str, Any], statistics: pd.DataFrame, differences: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each group's statistics, followed by each policy less the first."""
    paired = differences[differences.baseline == summary["policies"][0]]
    paired = paired.assign(policy=paired.policy + " - " + paired.baseline)
    table = pd.concat([statistics, paired]) if len(paired) else statistics
    return groups(table, list(summary["varied"]))


def cells(rows: pd.DataFrame, plus_minus: str = "+/-") -> list[list[str]]:
    """A head, and a row for each policy."""
    figures = worth_showing(rows, _COLUMNS)
    found = [["", "Runs", *(_COLUMNS[figure][0] for figure in figures)]]
    for policy, own in rows.groupby("policy", sort=False):
        by_figure = {row.figure: row for row in own.itertuples()}
        runs, missing = by_figure["cost_eur"].runs, by_figure["cost_eur"].missing
        counted = f"{runs - missing} of {runs}" if missing else str(runs)
        means = (_cell(by_figure.get(figure), _COLUMNS[figure][1], plus_minus) for figure in figures)
        found.append([policy, counted, *means])
    return found


def _cell(row: Any, digits: int, plus_minus: str) -> str:
    if row is None:
        return ""
    text = estimate_text(row.figure, (row.mean, row.ci_low, row.ci_high), digits, plus_minus)
    if row.figure == "regret_eur" and row.missing and pd.notna(row.mean):
        return f"({row.runs - row.missing} runs) {text}"
    return text


def estimate_text(figure: str, estimate: tuple[float, float, float], digits: int, plus_minus: str) -> str:
    """A mean and the ends of its interval. Only money has no bounds, and so always a symmetric interval."""
    if pd.isna(estimate[0]):
        return "unknown"
    mean, low, high = (f"{value:z.{digits}f}" for value in estimate)
    if pd.isna(estimate[2]):
        return mean
    if figure.endswith("_eur"):
        return f"{mean} {plus_minus} {estimate[2] - estimate[0]:.{digits}f}"
    if low == high:  # the samples agree, which is no proof that the next one will
        return mean
    return f"{mean} ({low} to {high})"
