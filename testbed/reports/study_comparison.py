"""Studies side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from testbed.charts import styles
from testbed.charts.model import Marks, Plate, Rows
from testbed.reports.page import Page, Section, Table, Warnings
from testbed.reports.report import Report
from testbed.reports.study_plates import FIGURES, estimates
from testbed.reports.words import footnote, software
from testbed.studies.summary_text import cells, groups, heading
from testbed.summary_text import aligned

if TYPE_CHECKING:
    from testbed.studies.findings import Study

_MOST_DRAWN = 40
_NOTE = (
    "Means of a run, with 95 % confidence intervals. Negative cost is profit, and broken limits have no "
    "price. Runs are not paired between studies."
)


def compare_studies(studies: Mapping[str, "Study"]) -> Report:
    parts = [
        rows.assign(study=label, values=values)[["study", "values", *rows.loc[:, "policy":]]]
        for label, study in studies.items()
        for values, rows in groups(study.statistics, list(study.summary["varied"]))
    ]
    table = pd.concat(parts, ignore_index=True)
    names = [", ".join(filter(None, row)) for row in table[["study", "values", "policy"]].to_numpy()]
    named = table.assign(policy=names)
    summaries = [study.summary for study in studies.values()]
    unlike = {"name": "scenario", "dates": "dates", "days": "number of days in a run", "seeds": "seeds"}
    doubts = [
        f"the studies differ in their {words}."
        for key, words in unlike.items()
        if len({str(summary[key]) for summary in summaries}) > 1
    ]
    doubts += [f"{label}: {text}" for label, study in studies.items() for text in study.summary["warnings"]]
    text = [_NOTE, "", *aligned(cells(named)), *(f"\nWarning: {doubt}" for doubt in doubts)]
    title = f"{len(studies)} studies side by side"

    def means() -> Plate:
        drawn, charts = named[named.policy.isin(named.policy.unique()[:_MOST_DRAWN])], []
        for figure, words in FIGURES.items():
            if len(rows := drawn[drawn.figure == figure]):
                mean, band = estimates(rows, figure)
                charts.append(
                    Rows(
                        *words, list(rows.policy), [Marks("Mean and its interval", mean, styles.PLAIN, band)]
                    )
                )
        return Plate.of(
            "means",
            "Means of a run",
            f"These are the first {_MOST_DRAWN}." * (len(drawn) < len(named)),
            *charts,
        )

    def page(plates: dict[str, Plate]) -> Page:
        head, *rows = cells(named, "±")
        which = Table(
            "The studies", ["Name", "Is"], [[k, heading(s.summary)] for k, s in studies.items()], "tt"
        )
        sections = [
            Section(
                "Figures",
                "The outcomes",
                [
                    Warnings(doubts),
                    Table("The figures", head, rows, note=_NOTE, stacked=True),
                    plates["means"],
                ],
            ),
            Section("Studies", "What was run", [which]),
        ]
        versions = {str(each): each for study in studies.values() for each in study.summary["versions"]}
        return Page(title, footnote(summaries), sections, "report", software(list(versions.values())))

    return Report(
        table, "comparison", "\n".join(text), title, footnote(summaries, doubts), {"means": means}, page
    )
