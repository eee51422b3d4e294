"""A run's report: the verdict, and then the day in order."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from controllers.priorities import TOLERANCE_KW
from scenarios.clock import STEP_H
from testbed.charts.model import Plate
from testbed.reports import run_events
from testbed.reports import run_tables as tables
from testbed.reports.page import Block, Glossary, Page, Section, Warnings
from testbed.reports.report import Report
from testbed.reports.run_data import RunData
from testbed.reports.run_plates import plates
from testbed.reports.stopped_page import stopped_report
from testbed.reports.verdict import verdict
from testbed.reports.words import GLOSSARY, counted, footnote, number, price, software
from testbed.summary_text import cautions, gap_lines, heading, rows

if TYPE_CHECKING:
    from testbed.results import Results


_LEAD = (
    "Microgrids on one local network pool their power, to trade energy and to be paid for holding some in "
    "reserve. They plan a day ahead, in steps of 15 minutes. This page follows that plan from its inputs on."
)


def run_report(results: "Results") -> Report:
    if not results.summary["complete"]:
        return stopped_report(results)
    run, summary = RunData(results), results.summary
    columns = {key: summary[key] for key in ("planned", "actual") if key in summary}
    table = pd.DataFrame(columns, index=[key for _, _, key, _ in rows(columns.values())], dtype=float)
    note = footnote([summary], cautions(summary))
    return Report(table, "run", repr(results), heading(summary), note, plates(run), partial(_page, run))


def _page(run: RunData, plates: dict[str, Plate]) -> Page:
    summary, plate = run.summary, plates.get
    doubts = Warnings([*cautions(summary), *summary["input_warnings"]])
    opening: list[Block] = [
        verdict(run),
        doubts,
        _LEAD,
        tables.figures(run),
        tables.days(run),
        Glossary(GLOSSARY),
    ]
    network: list[Block] = [*_phase2(run), plate("map"), plate("network"), plate("corrections")]
    simulated: list[Block] = [plate("errors"), run_events.listed(run), _messages(run)]
    simulated += [*map(plate, ("events", "replans", "reality", "reserve", "calls", "units"))]
    sections = [
        Section("Verdict", "The verdict", opening),
        Section("Inputs", "The inputs", [_inputs(run), _plugins(run), plate("inputs"), tables.members(run)]),
        Section(
            "Phase 1",
            "Phase 1: energy and reserve",
            [*_phase1(run), plate("negotiation"), plate("agreement")],
        ),
        Section("Phase 2", "Phase 2: the network", network),
        Section(
            "Phase 3",
            "Phase 3: the units",
            [_phase3(run), plate("schedule"), None if run.simulated else plate("reserve")],
        ),
        *([Section("Reality", "Reality", [_reality(run), *simulated])] if run.simulated else []),
        Section("Bill", "The bill", [plate("bill"), tables.bill(run), tables.shares(run)]),
        Section("Events", "What gave way", _events(run)),
    ]
    footer = f"To repeat this, give resolved-scenario.yaml to testbed {'run' if run.simulated else 'plan'}. "
    return Page(
        heading(summary),
        summary["description"],
        sections,
        "results",
        footer + software([summary["versions"]]),
    )


def _inputs(run: RunData) -> str:
    roles, buses = run.members.role.value_counts(), len(run.results.nodes)
    others = (
        counted(roles.get("load", 0), "other load"),
        counted(roles.get("renewable", 0), "solar or wind plant"),
    )
    return (
        f"A feeder of {counted(buses, 'bus', 'buses')} has {counted(len(run.microgrids), 'microgrid')}, "
        f"{others[0]} and {others[1]} outside the microgrids. Only the microgrids can be steered."
    )


def _plugins(run: RunData) -> str | None:
    named = [f"{name} as {key}" for key, name in run.summary["plugins"].items()]
    return f"This run used code or models of its own: {'; '.join(named)}." if named else None


def _messages(run: RunData) -> str | None:
    sent, lost, late = (run.summary["messages"][key] for key in ("sent", "lost", "late"))
    if not lost and not late:
        return None
    return (
        f"Of {sent} messages between the supervisor and the microgrids, {lost} were lost and {late} came "
        "late. "
        "The supervisor repeats a request until it is answered. If a microgrid stays silent, it plans "
        "with the "
        "others, and that microgrid follows its last plan."
    )


def _phase1(run: RunData) -> list[str]:
    first, many = run.summary["phase1"], run.summary["days"] > 1
    cost = f"Without losses, this plan costs {price(first['cost_eur'])}. Below zero is profit."
    cost += "".join(f" {line}." for line in gap_lines(first))
    if first["method"] == "alone":
        return [
            "There is no negotiation: each microgrid plans its own cheapest day at the market's prices.",
            cost,
        ]
    aim = "Phase 1 finds the cheapest way to cover the load and the minimum reserve, ignoring the network. "
    if first["method"] == "central":
        return [
            aim + "Here one solver was given every microgrid's data, so there are no rounds.",
            cost,
            *_margins(run, "a reserve above the minimum"),
        ]
    rounds = counted(first["rounds"], "round") + " over all days" * many
    end = f"They agreed after {rounds}." if first["converged"] else f"They had not agreed after {rounds}."
    form = " This run uses the algorithm as the paper prints it." * (first["method"] == "paper")
    how = "The microgrids keep their costs to themselves, so they negotiate over prices with a supervisor."
    return [aim + how + form, f"{end} {cost}", *_margins(run, "a reserve above the minimum")]


def _phase2(run: RunData) -> list[str]:
    first = run.summary["phase1"]
    found = (
        f"Phase 1's plan breaks a limit in {first['violation_steps']} of {run.summary['steps']} steps, "
        f"and its highest loading is {number(first['max_loading_percent'], 1, '%')}."
    )
    if not run.policy.coordinated:
        return [f"Under this policy nobody checks the network, so Phase 2 changes nothing. {found}"]
    unsettled = " Phase 1 had not settled, so output may also have moved to restore the minimum reserve."
    has_tap = "oltc" in run.scenario["network"]
    means = (
        "the tap and reactive power" if has_tap else "reactive power, since this feeder has no tap changer"
    )
    moved = np.abs(run.rows("injections", "phase3", "p_kw") - run.rows("injections", "phase1", "p_kw"))
    tapped = int(np.count_nonzero(run.grid("phase3", "tap")))
    moved *= moved > 2 * TOLERANCE_KW
    done = f"In the final plan, the tap is away from 0 in {counted(tapped, 'step')}. "
    if moved.any():
        done = done * has_tap + (
            f"The microgrids' output moves by {number(STEP_H * moved.sum(), 1, 'kWh')} in all, and by at "
            f"most {number(moved.max(), 1, 'kW')} at any one of them."
        )
    else:
        done = done * has_tap + "No microgrid has to change its active power."
    return [
        "The supervisor now works out every current and voltage. To keep the limits and cut losses it "
        f"first uses {means}. Only if that is not enough does it ask microgrids to change their output.",
        *_margins(run, "a distance from each of the network's limits, and may move output for that"),
        f"{found} {done}" + unsettled * (not first["converged"]),
    ]


def _margins(run: RunData, kept: str) -> list[str]:
    if (risk := run.summary.get("risk")) is None:
        return []
    return [
        f"The policy robust also keeps {kept}, so that forecast errors break any one limit in no more than "
        f"{100 * risk:g} % of cases. The charts draw the limits themselves, without these margins."
    ]


def _phase3(run: RunData) -> str:
    first, third = run.summary["phase1"], run.summary["phase3"]
    if not run.policy.coordinated:
        return "Each microgrid's own plan for its units stands as it is, and is its commitment."
    if third["variant"] == "a":
        how = "No active power had to change, so each only shares its reactive power among its units."
    else:
        how = "Active power had to change, so each plans its units again, with the minimum reserve in mind."
    return (
        f"Each microgrid turns the supervisor's requests into set-points for its units. {how} Priced as in "
        f"Phase 1, the final plan costs {price(third['cost_eur'])}, against "
        f"{price(first['cost_eur'])} before. With the losses it costs "
        f"{price(run.summary['planned']['cost_eur'])}. This plan is the commitment."
    )


def _reality(run: RunData) -> str:
    policy, actual = run.policy, run.outcome
    replans = f" That made {counted(actual['replans'], 're-plan')}." * bool(actual["replans"])
    off = f" The export was off the commitment by {number(actual['imbalance_kwh'], 1, 'kWh')} in all."
    return (
        "Now the plan meets the actual load, sun and wind, and a power flow checks every step. "
        f"The policy is {policy.name}. {policy.description}{replans}"
        + off
        * (actual["imbalance_kwh"] is not None)
    )


def _events(run: RunData) -> list[Block]:
    if not (found := tables.events(run)):
        return ["Nothing had to give way, and nothing went wrong."]
    return [
        "When not everything can hold, the day goes on. A plan gives up the committed output first, then "
        "the batteries' final charge, then the minimum reserve, and the network's limits last. Reality "
        "breaks whatever the forecast errors push too far. An event is one such thing at one element, in "
        "one plan or one day.",
        *found,
    ]
