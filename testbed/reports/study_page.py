"""A study's report."""

import shlex
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from scenarios.loading.snapshot import SCENARIO_FILE
from scenarios.spec.policies import POLICIES
from testbed.charts.model import Plate
from testbed.reports.page import Block, Card, Cards, Glossary, Page, Section, Table, Warnings
from testbed.reports.report import Report
from testbed.reports.study_plates import interval_words, plates
from testbed.reports.words import GLOSSARY, counted, footnote, number, software
from testbed.studies.store import CASES
from testbed.studies.summary_text import cells, heading, shown, with_differences

if TYPE_CHECKING:
    from testbed.studies.findings import Study

_WORST, _MOST_TABLES = 5, 30
_TERMS = {
    "Run": "One simulated day, or several in a row, under one policy.",
    "Seed": "The number that picks a run's forecast errors. Every policy meets the same reality for a seed.",
    "Policy": "How the day is run once the forecasts turn out wrong.",
    "Regret": "What a run costs beyond a plan that knew the future. Breaking limits is free, so it can be "
    "negative.",
} | {term: GLOSSARY[term] for term in ("Step", "Violation", "Loading", "Reserve", "Commitment", "Imbalance")}


def study_report(study: "Study") -> Report:
    title, note = heading(study.summary), footnote([study.summary], study.summary["warnings"])
    return Report(study.statistics, "study", repr(study), title, note, plates(study), partial(_page, study))


def _page(study: "Study", plates: dict[str, Plate]) -> Page:
    summary = study.summary
    cards = Cards([_card(study, policy) for policy in summary["policies"]])
    sections = [
        Section(
            "Verdict", "The verdict", [cards, Warnings(summary["warnings"]), *_means(study), Glossary(_TERMS)]
        ),
        Section("Policies", "The policies", [plates["distributions"], plates.get("differences")]),
        *([Section("Curves", "What was varied", [plates["curves"]])] if "curves" in plates else []),
        Section("Worst runs", "The worst runs", _worst(study)),
    ]
    return Page(heading(summary), summary["description"], sections, "study", software(summary["versions"]))


def _card(study: "Study", policy: str) -> Card:
    runs, means = study.runs[study.runs.policy == policy], study.statistics
    done = runs[runs.status == "ok"]
    if not len(done):
        return Card(policy, "No run has a result", POLICIES[policy].description, "bad")
    costs = means.loc[(means.policy == policy) & (means.figure == "cost_eur"), "mean"]
    low, high = (number(value, 2) for value in (costs.min(), costs.max()))
    cost = (
        f"is {low} EUR" if low == high else f"is between {low} and {high} EUR, depending on what was varied"
    )
    broken, lost = int((done.violation_steps > 0).sum()), len(runs) - len(done)
    short = int((done.below_min_reserve_steps > 0).sum())
    answer = f"Broke a network limit in {broken} of {counted(len(done), 'run')}"
    answer += f", and missed the minimum reserve in {short}" * bool(short)
    detail = f"{POLICIES[policy].description} The mean cost {cost}." + " The minimum reserve always held." * (
        not short
    )
    detail += f" {counted(lost, 'more run')} gave no result." * bool(lost)
    return Card(policy, answer, detail, "bad" if broken or short else "mixed" if lost else "good")


def _means(study: "Study") -> list[Block]:
    """A table for each combination of the varied values."""
    found = list(with_differences(study.summary, study.statistics, study.differences))
    note = (
        f"After each mean is its {interval_words(study)}. Negative cost is profit, and violations are free."
    )
    blocks: list[Block] = []
    for label, own in found[:_MOST_TABLES]:
        head, *rows = cells(own, "±")
        title = "Means of a run" + f", with {label}" * bool(label)
        blocks.append(Table(title, head, rows, note=note, folded=bool(blocks), stacked=True))
    return blocks + [f"summary.csv has all {len(found)} combinations."] * (len(found) > _MOST_TABLES)


def _worst(study: "Study") -> list[Block]:
    runs = study.runs[study.runs.status == "ok"]
    money = "regret_eur" if runs.regret_eur.notna().any() else "cost_eur"
    broken = runs[runs.violation_steps > 0].sort_values(
        ["violation_steps", "max_loading_percent"], ascending=False
    )
    lists = {
        "The most steps beyond a limit": broken,
        "The furthest below the minimum reserve": runs[runs.below_min_reserve_steps > 0].sort_values(
            "below_min_reserve_kwh", ascending=False
        ),
        f"The highest {money.removesuffix('_eur')}": runs.dropna(subset=money).sort_values(
            money, ascending=False
        ),
    }
    columns = {
        "violation_steps": ("Steps beyond a limit", 0),
        "max_loading_percent": ("Highest loading, %", 1),
    }
    columns |= {"below_min_reserve_kwh": ("Below minimum reserve, kWh", 1)}
    columns |= {"cost_eur": ("Cost, EUR", 2)} | ({money: ("Regret, EUR", 2)} if money != "cost_eur" else {})
    head, kinds = ["Run", *(label for label, _ in columns.values()), "Repeat it"], f"t{'n' * len(columns)}c"
    blocks: list[Block] = [
        "Give a command in this study's folder to repeat that run, with a report of its own."
    ]
    for title, table in lists.items():
        rows = [
            [
                _name(study, run),
                *(number(run[key], places) for key, (_, places) in columns.items()),
                _command(run),
            ]
            for _, run in table.head(_WORST).iterrows()
        ]
        blocks += [Table(title, head, rows, kinds, stacked=True)] * bool(rows)
    lost = study.runs[study.runs.status.isin(["infeasible", "failed"])]
    rows = [
        [_name(study, run), f"{run.status}: {run.reason}", _command(run)]
        for _, run in lost.head(_WORST).iterrows()
    ]
    note = f"runs.csv has all {len(lost)}." * (len(lost) > _WORST)
    return blocks + [
        Table("Without a result", ["Run", "Why", "Repeat it"], rows, "ttc", note, stacked=True)
    ] * bool(rows)


def _name(study: "Study", run: pd.Series) -> str:
    values = [f"{key} = {shown(run[key])}" for key in study.summary["varied"]]
    return ", ".join(
        [run.policy, f"seed {run.seed}", *values, *[run.date] * (len(study.summary["dates"]) > 1)]
    )


def _command(run: pd.Series) -> str:
    scenario, out = f"{CASES}/{run.case}/{SCENARIO_FILE}", f"repeats/{run.case}-{run.policy}-{run.seed}"
    return shlex.join(
        ["testbed", "run", scenario, "--policy", run.policy, "--seed", str(run.seed), "--out", out]
    )
