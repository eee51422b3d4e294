"""A Monte Carlo study's report."""

import shlex
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from scenarios.loading.snapshot import SCENARIO_FILE
from scenarios.spec.policies import POLICIES
from testbed.charts.model import Plate
from testbed.reports import shortfalls
from testbed.reports.page import Block, Card, Cards, Glossary, Page, Section, Table, Warnings
from testbed.reports.report import Report
from testbed.reports.study_plates import interval_words, plates
from testbed.reports.words import GLOSSARY, footnote, number, software
from testbed.studies.design import is_own, policy_of
from testbed.studies.job import OWN_SCENARIO_FILE
from testbed.studies.store import CASES
from testbed.studies.summary_text import cells, heading, shown, switch_words, with_differences
from testbed.summary_text import RESERVE_UNIT
from testbed.wording import counted

if TYPE_CHECKING:
    from testbed.studies.findings import Study

_WORST = 5
_MOST_TABLES = 30
TERMS = {
    "Monte Carlo study": "Many runs of a scenario with random forecast errors, and their statistics.",
    "Run": "One simulated day, or several in a row, under one policy.",
    "Seed": "The number that picks a run's forecast errors. Every policy meets the same reality for a seed.",
    "Policy": "How the day is run once the forecasts turn out wrong. A policy that re-plans is "
    "receding-horizon or model predictive control (MPC).",
    "Regret": "What a run costs beyond a plan that knew the future. Breaking limits is free, so it can be "
    "negative.",
} | {term: GLOSSARY[term] for term in ("Step", "Violation", "Loading", "Reserve", "Commitment", "Imbalance")}


def terms(study: "Study") -> dict[str, str]:
    """Those on cars and buildings only where they went without."""
    if not shortfalls.in_runs(study.runs):
        return TERMS
    return TERMS | {term: GLOSSARY[term] for term in ("Session", "Discomfort")}


def study_report(study: "Study") -> Report:
    title = heading(study.summary)
    note = footnote([study.summary], study.summary["warnings"])
    return Report(
        table=study.statistics,
        _kind="study",
        _text=repr(study),
        _heading=title,
        _footnote=note,
        _plates=plates(study),
        _page=partial(_page, study),
    )


def _page(study: "Study", plates: dict[str, Plate]) -> Page:
    summary = study.summary
    cards = Cards([_card(study, policy) for policy in summary["policies"]])
    opening = [cards, Warnings(summary["warnings"]), *_means(study), Glossary(terms(study))]
    sections = [
        Section("Verdict", "The verdict", opening),
        Section("Policies", "The policies", [plates["distributions"], plates.get("differences")]),
    ]
    if "curves" in plates:
        sections.append(Section("Curves", "What was varied", [plates["curves"]]))
    sections.append(Section("Worst runs", "The worst runs", [*_worst(study), without_result(study)]))
    return Page(
        title=heading(summary),
        subtitle=summary["description"],
        sections=sections,
        variable="study",
        footer=software(summary["versions"]),
    )


def _card(study: "Study", policy: str) -> Card:
    runs = study.runs[study.runs.policy == policy]
    done = runs[runs.status == "ok"]
    description = POLICIES[policy_of(policy)].description
    if done.empty:
        return Card(question=policy, answer="No run has a result", detail=description, tone="bad")
    broken = int((done.violation_steps > 0).sum())
    short = int((done.below_min_reserve_steps > 0).sum())
    lost = len(runs) - len(done)
    answer = f"Broke a network limit in {broken} of {counted(len(done), 'run')}"
    if broken:
        answer += f", for {done.violation_steps.mean():.1f} of {done.steps.mean():.0f} steps on average"
    sentences = description, switch_words(study.summary, policy), _mean_cost(study, policy)
    detail = " ".join(filter(None, sentences))
    if broken:
        detail += f" The worst run had {counted(int(done.violation_steps.max()), 'step')} beyond a limit."
    before_control = done.get("violation_steps_before_control", done.violation_steps)
    if (before_control != done.violation_steps).any():
        detail += (
            f" Real-time control took the steps beyond a limit from {before_control.mean():.1f} to "
            f"{done.violation_steps.mean():.1f} a run."
        )
    if short:
        answer += f", and missed the minimum reserve in {counted(short, 'run')}"
        detail += f" A minimum reserve was missed in {done.below_min_reserve_steps.mean():.1f} steps a run."
    else:
        detail += " The minimum reserve always held."
    if lacking := shortfalls.in_runs(done):
        answer += f", and {lacking}"
        detail += f" A run had {shortfalls.in_words(done[list(shortfalls.SHORTFALLS)].mean())} on average."
    if lost:
        detail += f" {counted(lost, 'more run')} gave no result."
    if broken or short or lacking:
        return Card(question=policy, answer=answer, detail=detail, tone="bad")
    return Card(question=policy, answer=answer, detail=detail, tone="mixed" if lost else "good")


def _mean_cost(study: "Study", policy: str) -> str:
    means = study.statistics
    costs = means.loc[(means.policy == policy) & (means.figure == "cost_eur"), "mean"]
    low, high = number(costs.min(), 2), number(costs.max(), 2)
    if low == high:
        return f"The mean cost is {low} EUR."
    return f"The mean cost is between {low} and {high} EUR, depending on what was varied."


def _means(study: "Study") -> list[Block]:
    """A table for each combination of the varied values."""
    found = list(with_differences(study.summary, study.statistics, study.differences))
    note = (
        f"After each mean is its {interval_words(study)}. Negative cost is profit, and violations are free."
    )
    blocks: list[Block] = []
    for label, own in found[:_MOST_TABLES]:
        head, *rows = cells(own, "±")
        title = f"Means of a run, with {label}" if label else "Means of a run"
        blocks.append(Table(title, head, rows, note=note, folded=bool(blocks), stacked=True))
    if len(found) > _MOST_TABLES:
        blocks.append(f"summary.csv has all {len(found)} combinations.")
    return blocks


def _worst(study: "Study") -> list[Block]:
    runs = study.runs[study.runs.status == "ok"]
    lacking = shortfalls.occurring(runs[list(shortfalls.SHORTFALLS)].max())
    columns = {  # each one's label and decimals
        "violation_steps": ("Steps beyond a limit", 0),
        "max_loading_percent": ("Highest loading, %", 1),
        "below_min_reserve_kwh": (f"Below minimum reserve, {RESERVE_UNIT}", 1),
        **{key: (shortfall.label, 2) for key, shortfall in lacking.items()},
        "cost_eur": ("Cost, EUR", 2),
    }
    money = "cost_eur"
    if runs.regret_eur.notna().any():
        money = "regret_eur"
        columns[money] = "Regret, EUR", 2
    broken = runs[runs.violation_steps > 0]
    short = runs[runs.below_min_reserve_steps > 0]
    priced = runs.dropna(subset=money)
    rankings = {
        "The most steps beyond a limit": broken.sort_values(
            ["violation_steps", "max_loading_percent"], ascending=False
        ),
        "The furthest below the minimum reserve": short.sort_values("below_min_reserve_kwh", ascending=False),
        **{
            f"The most {shortfall.title.lower()}": runs[runs[key] > 0].sort_values(key, ascending=False)
            for key, shortfall in lacking.items()
        },
        f"The highest {money.removesuffix('_eur')}": priced.sort_values(money, ascending=False),
    }
    head = ["Run", *(label for label, _ in columns.values()), "Repeat it"]
    kinds = "t" + "n" * len(columns) + "c"
    blocks: list[Block] = [
        "Give a command in this study's folder to repeat that run, with a report of its own."
    ]
    for title, ranked in rankings.items():
        rows = []
        for _, run in ranked.head(_WORST).iterrows():
            values = [number(run[key], decimals) for key, (_, decimals) in columns.items()]
            rows.append([_name(study, run), *values, _command(study, run)])
        if rows:
            blocks.append(Table(title=title, head=head, rows=rows, kinds=kinds, stacked=True))
    return blocks


def without_result(study: "Study") -> Table | None:
    lost = study.runs[study.runs.status.isin(["infeasible", "failed"])]
    if lost.empty:
        return None
    rows = [
        [_name(study, run), f"{run.status}: {run.reason}", _command(study, run)]
        for _, run in lost.head(_WORST).iterrows()
    ]
    note = f"runs.csv has all {len(lost)}." if len(lost) > _WORST else ""
    return Table(
        title="Without a result",
        head=["Run", "Why", "Repeat it"],
        rows=rows,
        kinds="ttc",
        note=note,
        stacked=True,
    )


def _name(study: "Study", run: pd.Series) -> str:
    parts = [run.policy, f"seed {run.seed}"]
    parts += [f"{key} = {shown(run[key])}" for key in study.summary["varied"]]
    if len(study.summary["dates"]) > 1:
        parts.append(run.date)
    return ", ".join(parts)


def _command(study: "Study", run: pd.Series) -> str:
    has_settings = "suite" in study.summary and is_own(run.policy)
    scenario = f"{CASES}/{run.case}/{OWN_SCENARIO_FILE if has_settings else SCENARIO_FILE}"
    out = f"repeats/{run.case}-{run.policy}-{run.seed}"
    return shlex.join(
        ["testbed", "run", scenario, "--policy", policy_of(run.policy), "--seed", str(run.seed), "--out", out]
    )
