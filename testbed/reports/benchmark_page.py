"""A benchmark's report, as a page and as text."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from scenarios.spec.policies import POLICIES, YARDSTICK
from testbed.charts.model import Plate
from testbed.reports import shortfalls
from testbed.reports.benchmark_plates import plates
from testbed.reports.page import Block, Card, Cards, Glossary, Page, Section, Table, Warnings
from testbed.reports.report import Report
from testbed.reports.study_page import terms, without_result
from testbed.reports.words import footnote, number, software
from testbed.scoring.pairs import baseline_of
from testbed.scoring.scores import INDICATORS, WITH_INTERVAL, cautions, scores, with_yardstick
from testbed.studies.design import SUITE_CASE, is_own, policy_of
from testbed.studies.rows import OCCASIONAL
from testbed.studies.summary_text import estimate_text
from testbed.summary_text import aligned
from testbed.wording import counted

if TYPE_CHECKING:
    from testbed.studies.findings import Study

_SEVERITY = "overload_percent_h", "voltage_excess_percent_h"
_HEADLINE = *WITH_INTERVAL, *_SEVERITY, *OCCASIONAL
_OTHERS = [name for name in INDICATORS if name not in (*_HEADLINE, "cost_at_expected_prices_eur")]
_NOTE = (
    "Means of a day, with 95 % confidence intervals. Negative cost is profit, and violations are free. "
    f"Regret is the cost less that of {YARDSTICK.name}, run by run."
)
_TERMS = {
    "Entry": "A built-in policy as it is; POLICY+set, with your settings; or your own policy, custom.",
    "Overload": "How far the worst branch is above its limit, in percent of its rating, times hours.",
    "Voltage excess": "How far the worst bus is outside its band, in percent of nominal, times hours.",
    "Compute time": "The wall time of planning and simulating a day. It depends on the machine.",
}
_CENT_EUR = 0.01  # costs that differ by less count as equal


def benchmark_report(study: "Study") -> Report:
    warnings = cautions(study)
    lines = [_heading(study), _NOTE, *_settings(study)]
    for case, rows in _by_case(study):
        lines += ["", case, *aligned(_headline(rows, "+/-"))]
    return Report(
        table=scores(study),
        _kind="study",
        _text="\n".join(lines + [f"\nWarning: {text}" for text in warnings]),
        _heading=_heading(study),
        _footnote=footnote([study.summary], warnings),
        _plates=plates(study),
        _page=partial(_page, study),
    )


def _page(study: "Study", plates: dict[str, Plate]) -> Page:
    summary = study.summary
    entries = sorted(summary["policies"], key=lambda entry: not is_own(entry))
    opening: list[Block] = [
        Cards([_card(study, entry) for entry in entries]),
        *_settings(study),
        Warnings(cautions(study)),
        without_result(study),
        Glossary(terms(study) | _TERMS),
    ]
    compared = [plates.get("tradeoff"), plates.get("differences")]
    sections = [
        Section("Verdict", "The verdict", opening),
        Section("Side by side", "The entries side by side", compared),
        Section("Scores", "The scores", [_NOTE, *_tables(study), plates["indicators"]]),
    ]
    return Page(
        title=_heading(study),
        subtitle=summary["description"],
        sections=sections,
        variable="report",
        footer=software(summary["versions"]),
    )


def _heading(study: "Study") -> str:
    summary = study.summary
    cases = counted(len(summary["suite"]["cases"]), "case")
    return f"{summary['name']}: {cases}, {counted(len(study.runs), 'run')}"


def _settings(study: "Study") -> list[str]:
    own = [entry for entry in study.summary["policies"] if is_own(entry)]
    return [f"{', '.join(own)} ran with {'; '.join(study.summary['suite']['settings'])}"] if own else []


def _by_case(study: "Study") -> Iterator[tuple[str, pd.DataFrame]]:
    return iter(with_yardstick(study).groupby("case", sort=False))


def _card(study: "Study", entry: str) -> Card:
    runs = study.runs[study.runs.policy == entry]
    description = POLICIES[policy_of(entry)].description
    if entry != policy_of(entry):
        description = f"{policy_of(entry)}, with your settings."
    if lost := int((runs.status != "ok").sum()):
        cases = ", ".join(runs.loc[runs.status != "ok", SUITE_CASE].unique())
        answer = f"No result in {lost} of {counted(len(runs), 'run')}"
        return Card(entry, answer, f"{description} It has no score in {cases}.", "bad")
    broken, short = int(runs.violation_steps.sum()), int(runs.below_min_reserve_steps.sum())
    answer = f"Broke a network limit in {broken} of {counted(int(runs.steps.sum()), 'step')}"
    if short:
        answer += f", and missed the minimum reserve in {short}"
    if lacking := shortfalls.in_runs(runs):
        answer += f", and {lacking}"
    detail = " ".join([description, *_against_baseline(study, entry)])
    return Card(entry, answer, detail, "bad" if broken else "mixed" if short or lacking else "good")


def _against_baseline(study: "Study", entry: str) -> list[str]:
    """Run by run, since the cases' costs are on different scales."""
    baseline = baseline_of(study, entry)
    if baseline is None:
        return []
    runs = study.runs.set_index(["policy", "case", "seed"])[["cost_eur", "violation_steps"]]
    differences = (runs.loc[entry] - runs.loc[baseline]).dropna()
    cheaper, fewer = (differences < -_CENT_EUR).sum()
    dearer, more = (differences > _CENT_EUR).sum()
    pairs = counted(len(differences), "run")
    return [
        f"Against {baseline}, it is cheaper in {cheaper} of {pairs} and dearer in {dearer}.",
        f"It has fewer violations in {fewer}, and more in {more}.",
    ]


def _tables(study: "Study") -> Iterator[Table]:
    for case, rows in _by_case(study):
        head, *cells = _headline(rows, "±")
        yield Table(case, head, cells, note=study.summary["suite"]["cases"][case], stacked=True)
        head = ["", *(INDICATORS[name].label for name in _OTHERS)]
        cells = [[row.policy, *_means(row, _OTHERS)] for _, row in rows.iterrows()]
        yield Table(f"The other indicators of {case}", head, cells, folded=True, stacked=True)


def _headline(rows: pd.DataFrame, plus_minus: str) -> list[list[str]]:
    """A head, and a row for each entry."""
    means = [*_SEVERITY, *(name for name in OCCASIONAL if (rows[name] > 0).any())]
    found = [["", "Runs", *(INDICATORS[name].label for name in (*WITH_INTERVAL, *means))]]
    for _, row in rows.iterrows():
        estimates = [
            estimate_text(
                name,
                (row[name], row[f"{name}_ci_low"], row[f"{name}_ci_high"]),
                INDICATORS[name].digits,
                plus_minus,
            )
            for name in WITH_INTERVAL
        ]
        runs = str(row.runs) if row.ok == row.runs else f"{row.ok} of {row.runs}"
        found.append([row.policy, runs, *estimates, *_means(row, means)])
    return found


def _means(row: pd.Series, names: Sequence[str]) -> list[str]:
    return [number(row[name], INDICATORS[name].digits) for name in names]
