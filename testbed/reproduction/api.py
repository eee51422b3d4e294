"""The function `paper`, which reproduces the paper's case studies."""

import warnings
from pathlib import Path

import pandas as pd

from scenarios.library import bundled
from testbed.api import plan
from testbed.charts.model import Plate
from testbed.progress import show_progress
from testbed.reports.page import Card, Cards, Glossary, Page, Section, Table
from testbed.reports.report import Report
from testbed.reports.run_data import RunData
from testbed.reports.words import GLOSSARY, software
from testbed.reproduction.cases import CASES, Planned
from testbed.reproduction.claims import claims
from testbed.reproduction.figures import plates
from testbed.results import FILES
from testbed.storage import folder as folders

FIGURES = "figures"
PLANS = "plans"
_KIND = "reproduction"
_TITLE = "The case studies of La Bella et al., run again"
_RECONSTRUCTED = (
    "Units, costs, reserve terms and limits are the paper's. Profiles, energy prices and the members' "
    "places are reconstructed, so these are not the paper's numbers."
)
_SOURCE = (
    'A. La Bella, M. Farina, C. Sandroni and R. Scattolini, "Design of aggregators for the day-ahead '
    'management of microgrids providing active and reactive power services".'
)
_CAVEAT = (
    "The inputs were reconstructed to show the behaviour that the paper describes. So a yes shows that the "
    "method can behave that way, and is no independent confirmation. A no may be the inputs' doing too. "
    "In Phase 1 the aggregator supervisor (AGS) negotiates with each microgrid central controller (MGCC) by "
    "the alternating direction method of multipliers (ADMM). Its sharing form is this testbed's default: "
    "each of N microgrids corrects 1/N of the residual, where in Algorithm 1 each corrects all of it. "
    "Phase 2 is an AC optimal power flow (OPF)."
)


def paper(*, out: str | Path | None = None, progress: bool = False) -> Report:
    """Plan the paper's case studies, and set its claims and figures beside them. Takes a minute or two.

    With `out`, each plan is stored there as a results folder. The report's `table` has the claims.
    """
    to_do = [(case, name, overrides) for case in CASES for name, overrides in case.plans()]
    places = {}  # the results folder of each plan
    if out is not None:
        places = {(case, name): Path(out, PLANS, f"{case.scenario}-{name}") for case, name, _ in to_do}
        folders.require_no_results(Path(out))
        folders.require_replaceable(Path(out), [folders.REPORT], _KIND)
        for folder in places.values():
            folders.require_usable(folder, FILES)
    planned = {case: Planned(case, {}) for case in CASES}
    with show_progress(progress, "plans", lines=len(to_do)) as update, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Phase 1 had not converged")  # that is a finding, and in the claims
        for done, (case, name, overrides) in enumerate(to_do):
            update(f"{case.scenario}, {name}", done, len(to_do))
            results = plan(bundled()[case.scenario], overrides=overrides, out=places.get((case, name)))
            planned[case].runs[name] = RunData(results)
    report = _report(*planned.values())
    if out is not None:
        report.save(out)
    return report


def _report(first: Planned, second: Planned) -> Report:
    table = pd.DataFrame(claims(first, second))
    lines = [_TITLE, _RECONSTRUCTED, ""]
    lines += [
        f"Case {c.case}: {c.claim}\n  {c.agrees.capitalize()}. {c.measured}" for c in table.itertuples()
    ]

    def page(made: dict[str, Plate]) -> Page:
        cards, sections = [], []
        for case in first.case, second.case:
            name = f"Case {case.number}"
            own = table[table.case == case.number]
            cards.append(_card(f"{name}, {case.scenario}", own))
            rows = own[["claim", "agrees", "measured"]].to_numpy().tolist()
            listed = Table(
                title="The claims",
                head=["The paper reports", "Agrees", "Measured here"],
                rows=rows,
                kinds="ttt",
                stacked=True,
            )
            shown = [plate for plate in made.values() if f"{name}:" in plate.title]
            sections.append(Section(name, f"{name}: {case.scenario}", [listed, *shown]))
        opening = Section("Verdict", "The verdict", [Cards(cards), _CAVEAT, Glossary(GLOSSARY)])
        footer = f"The paper: {_SOURCE} {software([first.run().summary['versions']])}"
        return Page(
            title=_TITLE,
            subtitle=_RECONSTRUCTED,
            sections=[opening, *sections],
            variable="report",
            footer=footer,
        )

    return Report(
        table=table,
        _kind=_KIND,
        _text="\n".join(lines),
        _heading="",
        _footnote=_RECONSTRUCTED,
        _plates=plates(first, second),
        _page=page,
    )


def _card(title: str, own: pd.DataFrame) -> Card:
    """How many of one case's claims were found again."""
    counts = own.agrees.value_counts()
    comparable = (own.agrees != "not comparable").sum()
    detail = f"Another {counts.get('partly', 0)} partly."
    failed = " ".join(own.claim[own.agrees == "no"])
    if failed:
        detail += f" Not found here: {failed}"
    return Card(title, f"{counts.get('yes', 0)} of {comparable} claims found again", detail)
