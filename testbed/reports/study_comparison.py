"""Monte Carlo studies side by side."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from scenarios.errors import InputError
from testbed.charts import styles
from testbed.charts.model import Marks, Plate, Rows
from testbed.reports.page import Page, Section, Table, Warnings
from testbed.reports.report import Report
from testbed.reports.study_plates import FIGURES, estimates
from testbed.reports.words import footnote, software
from testbed.studies.statistics import worth_showing
from testbed.studies.summary_text import cells, groups, heading, switch_sentences
from testbed.summary_text import aligned

if TYPE_CHECKING:
    from testbed.studies.findings import Study

_MOST_DRAWN = 40
# The keys of the summary that must be equal for a fair comparison, and what a warning calls them.
_SHOULD_AGREE = {
    "name": "scenario",
    "dates": "dates",
    "days": "number of days in a run",
    "seeds": "seeds",
    "method_revision": "revision of the method, which was corrected in between",
}
_NOTE = (
    "Means of a run, with 95 % confidence intervals. Negative cost is profit, and broken limits have no "
    "price. Runs are not paired between studies."
)


def compare_studies(studies: Mapping[str, "Study"]) -> Report:
    _require_one_suite_version(studies)
    table = _joined(studies)
    names = [", ".join(filter(None, row)) for row in table[["study", "values", "policy"]].to_numpy()]
    named = table.assign(policy=names)
    summaries = [study.summary for study in studies.values()]
    warnings = _warnings(studies)
    switches = [
        f"{label}: {text}" for label, each in studies.items() for text in switch_sentences(each.summary)
    ]
    title = f"{len(studies)} Monte Carlo studies side by side"

    def page(plates: dict[str, Plate]) -> Page:
        head, *rows = cells(named, "±")
        figures = Table("The figures", head, rows, note=_NOTE, stacked=True)
        headings = [[label, heading(study.summary)] for label, study in studies.items()]
        sections = [
            Section("Figures", "The outcomes", [Warnings(warnings), figures, *switches, plates["means"]]),
            Section(
                "Studies",
                "What was run",
                [Table(title="The studies", head=["Name", "Is"], rows=headings, kinds="tt")],
            ),
        ]
        footer = software([each for summary in summaries for each in summary["versions"]])
        return Page(
            title=title, subtitle=footnote(summaries), sections=sections, variable="report", footer=footer
        )

    lines = [_NOTE, *switches, "", *aligned(cells(named))]
    lines += [f"\nWarning: {text}" for text in warnings]
    return Report(
        table=table,
        _kind="comparison",
        _text="\n".join(lines),
        _heading=title,
        _footnote=footnote(summaries, warnings),
        _plates={"means": partial(_means, named)},
        _page=page,
    )


def _require_one_suite_version(studies: Mapping[str, "Study"]) -> None:
    versions = {
        label: each.summary["suite"]["version"] for label, each in studies.items() if "suite" in each.summary
    }
    if len(set(versions.values())) > 1:
        which = ", and ".join(f"{label} is of version {version}" for label, version in versions.items())
        raise InputError(
            f"benchmark scores can be compared only within one version of the suite, but {which}. "
            "Run the older benchmark again, into a new folder."
        )


def _joined(studies: Mapping[str, "Study"]) -> pd.DataFrame:
    """All statistics in one table, with the varied values as one column of text."""
    parts = []
    for label, study in studies.items():
        for values, rows in groups(study.statistics, list(study.summary["varied"])):
            columns = ["study", "values", *rows.loc[:, "policy":].columns]
            parts.append(rows.assign(study=label, values=values)[columns])
    return pd.concat(parts, ignore_index=True)


def _warnings(studies: Mapping[str, "Study"]) -> list[str]:
    found = []
    for key, words in _SHOULD_AGREE.items():
        if len({str(study.summary.get(key)) for study in studies.values()}) > 1:
            found.append(f"the studies differ in their {words}.")
    for label, study in studies.items():
        found += [f"{label}: {text}" for text in study.summary["warnings"]]
    return found


def _means(named: pd.DataFrame) -> Plate:
    drawn = named[named.policy.isin(named.policy.unique()[:_MOST_DRAWN])]
    charts = []
    for figure in worth_showing(drawn, FIGURES):
        rows = drawn[drawn.figure == figure]
        mean, band = estimates(rows, figure)
        marks = Marks("Mean and its interval", mean, styles.PLAIN, band=band)
        charts.append(Rows(*FIGURES[figure], names=list(rows.policy), marks=[marks]))
    caption = f"These are the first {_MOST_DRAWN}." if len(drawn) < len(named) else ""
    return Plate.of("means", "Means of a run", caption, *charts)
