"""A run's report: the verdict, the causes and the day, and then its detail in order, folded."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.priorities import TOLERANCE
from scenarios.clock import STEP_H, STEP_MIN
from testbed.cautions import cautions
from testbed.charts.model import Plate, View
from testbed.reports import run_events
from testbed.reports import run_tables as tables
from testbed.reports.page import Beside, Block, Glossary, Page, Section, Warnings
from testbed.reports.pruning import Pruner
from testbed.reports.report import Report
from testbed.reports.run_causes import cause_sections
from testbed.reports.run_components import component_sections
from testbed.reports.run_control import realtime_words
from testbed.reports.run_data import RunData
from testbed.reports.run_plates import plates
from testbed.reports.run_plots import traded_ways
from testbed.reports.run_service import short_sessions
from testbed.reports.stopped_page import stopped_report
from testbed.reports.verdict import verdict
from testbed.reports.words import GLOSSARY, footnote, number, price, software
from testbed.summary_text import gap_lines, heading
from testbed.switches import phrases, switches_of
from testbed.wording import counted

if TYPE_CHECKING:
    from testbed.results import Results


_LEAD = (
    "Microgrids on one local network pool their power, to trade energy and to be paid for holding some in "
    "reserve. Each has a microgrid central controller (MGCC), and an aggregator supervisor (AGS) coordinates "
    f"them. They plan a day ahead, in steps of {STEP_MIN} minutes."
)


def run_report(results: "Results") -> Report:
    if not results.summary["complete"]:
        return stopped_report(results)
    run = RunData(results)
    summary = results.summary
    columns: dict[str, Any] = {key: summary[key] for key in ("planned", "actual") if key in summary}
    table = tables.headline(columns)
    note = footnote([summary], cautions(summary))
    return Report(
        table=table,
        _kind="run",
        _text=repr(results),
        _heading=heading(summary),
        _footnote=note,
        _plates=plates(run),
        _page=partial(_page, run),
    )


def _page(run: RunData, plates: dict[str, Plate]) -> Page:
    summary = run.summary

    warnings = [*cautions(summary), *summary["input_warnings"]]
    pruner = Pruner(plates)
    feeder = plates["map"]
    at_worst = run.map.at(run.timeline.whole, run.last_stage)
    first_screen = Beside(replace(feeder, views=[View([at_worst])]), pruner.whole("outcome"))
    day = [
        _LEAD,
        plates.get("roles"),
        plates.get("dispatch"),
        run_events.listed(run) if run.simulated else None,
    ]
    sections = [
        Section("Verdict", "The verdict", [verdict(run), first_screen, Warnings(warnings)]),
        *cause_sections(run),
        Section("Day", "The day" if summary["days"] == 1 else "The days", day),
    ]
    if "charging" in plates or "heating" in plates:
        demand = [*pruner.pruned("charging"), short_sessions(run), *pruner.pruned("heating")]
        sections.append(Section("Demand", "Chargers and heat pumps", demand))
    if traded_ways(run):
        sections.append(Section("Reserve", "The reserve", pruner.pruned("reserve", "calls")))
    sections += component_sections(run, plates)
    sections += _details(run, pruner)
    command = "run" if run.simulated else "plan"
    footer = f"To repeat this, give resolved-scenario.yaml to testbed {command}. "
    footer += software([summary["versions"]])
    return Page(
        title=heading(summary),
        subtitle=summary["description"],
        sections=sections,
        variable="results",
        footer=footer,
        alert=counted(len(warnings), "warning") if warnings else "",
    )


def _details(run: RunData, pruner: Pruner) -> list[Section]:
    figures = pruner.pruned
    sections = [
        Section("Figures", "The figures", [tables.figures(run), tables.days(run), Glossary(GLOSSARY)]),
        Section(
            "Inputs", "The inputs", [_inputs(run), _plugins(run), *figures("inputs"), tables.members(run)]
        ),
        Section(
            "Phase 1",
            "Phase 1: energy and reserve",
            [*_phase1(run), *figures("negotiation", "agreement", "nodal_prices")],
        ),
        Section("Phase 2", "Phase 2: the network", [*_phase2(run), *figures("network", "corrections")]),
        Section("Phase 3", "Phase 3: the units", [_phase3(run), *figures("schedule")]),
    ]
    if run.simulated:
        reality = [_reality(run), *figures("errors"), _messages(run), *figures("events", "replans")]
        reality += [realtime_words(run), *figures("realtime", "reality", "units")]
        sections.append(Section("Reality", "Reality", reality))
    bill = [*figures("bill"), tables.bill(run), tables.shares(run), tables.transfers(run)]
    sections.append(Section("Bill", "The bill", bill))
    if emissions := figures("emissions"):
        sections.append(Section("CO2", "The CO2", emissions))
    sections.append(Section("Events", "Relaxed constraints and violations", _events(run)))
    return [replace(section, folded=True) for section in sections]


def _inputs(run: RunData) -> str:
    roles = run.members.role.value_counts()
    buses = counted(len(run.results.nodes), "bus", "buses")
    microgrids = counted(len(run.microgrids), "microgrid")
    loads = counted(roles.get("load", 0), "other load")
    plants = counted(roles.get("renewable", 0), "PV or wind plant")
    return (
        f"A feeder of {buses} has {microgrids}, {loads} and {plants} outside the microgrids. "
        "Only the microgrids can be controlled."
    )


def _plugins(run: RunData) -> str | None:
    named = [f"{name} as {key}" for key, name in run.summary["plugins"].items()]
    return f"This run used code or models of its own: {'; '.join(named)}." if named else None


def _messages(run: RunData) -> str | None:
    counts = run.summary["messages"]
    if not counts["lost"] and not counts["late"]:
        return None
    return (
        f"Of {counts['sent']} messages between the AGS and the MGCCs, {counts['lost']} were lost and "
        f"{counts['late']} came late. The AGS repeats a request until it is answered. If an MGCC stays "
        "silent, the AGS plans with the others, and that microgrid follows its last plan."
    )


def _phase1(run: RunData) -> list[str]:
    first = run.summary["phase1"]
    cost = f"Without losses, this plan costs {price(first['cost_eur'])}. Below zero is profit."
    cost += "".join(f" {line}." for line in gap_lines(first))
    if first["method"] == "alone":
        how = "There is no negotiation: each microgrid plans its own cheapest day at the market's prices."
        return [how, cost]
    aim = "Phase 1 finds the cheapest way to cover the load and the minimum reserve, ignoring the network."
    if run.policy.has_nodal_prices:
        aim = (
            "Phase 1 finds the cheapest way to cover the load, the losses and the minimum reserve within the "
            "network's limits. For that, energy has a price at each bus: nodal pricing."
        )
    margins = _chance_constraints(run, "a reserve above the minimum")
    if first["method"] == "central":
        how = "Here one solver was given every microgrid's data, so there are no rounds."
        return [f"{aim} {how}", cost, *margins]
    how = (
        "The microgrids keep their costs to themselves, so they negotiate over prices with the AGS, by the "
        "alternating direction method of multipliers (ADMM)."
    )
    if first["method"] == "paper":
        how += " This run uses the algorithm as the paper prints it."
    rounds = counted(first["rounds"], "round")
    if run.summary["days"] > 1:
        rounds += " over all days"
    end = f"They agreed after {rounds}." if first["converged"] else f"They had not agreed after {rounds}."
    return [f"{aim} {how}", f"{end} {cost}", *margins]


def _phase2(run: RunData) -> list[str]:
    first = run.summary["phase1"]
    found = (
        f"Phase 1's plan breaks a limit in {first['violation_steps']} of {run.summary['steps']} steps, "
        f"and its highest loading is {number(first['max_loading_percent'], 1, '%')}."
    )
    if not run.policy.coordinated:
        return [f"Under this policy nobody checks the network, so Phase 2 changes nothing. {found}"]
    outcome = [found]
    if run.taps is not None:
        means = "the tap and reactive power"
        tapped = int(np.count_nonzero(run.grid("phase3", "tap") != run.taps.neutral))
        outcome.append(
            f"In the final plan, the tap is away from {run.taps.neutral} in {counted(tapped, 'step')}."
        )
    else:
        means = "reactive power, since this feeder has no tap changer"
    outcome += [_redispatch(run), *_plant_curtailment(run)]
    if not first["converged"]:
        outcome.append(
            "Phase 1 had not converged, so output may also have moved to restore the minimum reserve."
        )
    how = (
        f"To keep the limits and cut losses it first uses {means}. Only if that is not enough does it ask "
        "microgrids to change their output."
    )
    if run.policy.has_nodal_prices:
        how = "Under nodal pricing the negotiation has already allowed for them, so it is only a last check."
    return [
        "Phase 2 is an AC optimal power flow (OPF), in which the AGS works out every current and voltage. "
        + how,
        *_chance_constraints(
            run, "a distance from each of the network's limits, and may move output for that"
        ),
        " ".join(outcome),
    ]


def _redispatch(run: RunData) -> str:
    """A sentence on how far active power moved between Phase 1 and the final plan."""
    moved_kw = np.abs(run.asked("p_kw", "phase3"))
    moved_kw *= moved_kw > 2 * TOLERANCE * run.base_kw
    if not moved_kw.any():
        return "No microgrid has to change its active power."
    return (
        f"The microgrids' output moves by {number(STEP_H * moved_kw.sum(), 1, 'kWh')} in all, and by at "
        f"most {number(moved_kw.max(), 1, 'kW')} at any one of them."
    )


def _plant_curtailment(run: RunData) -> list[str]:
    cut_kwh = STEP_H * run.cut_kw("phase3").sum()
    if not cut_kwh > 0:
        return []
    return [
        f"As the last resort, plants outside the microgrids are curtailed by {number(cut_kwh, 1, 'kWh')}."
    ]


def _chance_constraints(run: RunData, kept: str) -> list[str]:
    risk = run.summary.get("risk")
    if risk is None:
        return []
    return [
        f"By chance constraints, the plan also keeps {kept}, so that forecast errors break any one "
        f"limit in no more than {100 * risk:g} % of cases. The charts draw the limits themselves, without "
        "this constraint tightening."
    ]


def _phase3(run: RunData) -> str:
    first, third = run.summary["phase1"], run.summary["phase3"]
    if not run.policy.coordinated:
        return "Each microgrid's own plan for its units stands as it is, and is its commitment."
    if third["variant"] == "a":
        how = "No active power had to change, so each only shares its reactive power among its units."
    else:
        how = "Active power had to change, so each plans its units again, with the minimum reserve in mind."
    correction = ""
    if third["variant"] == "b":
        correction = " The difference is the cost of this correction, which need not be the cheapest one."
    return (
        f"Each MGCC turns the AGS's requests into set-points for its units. {how} Priced as in "
        f"Phase 1, the final plan costs {price(third['cost_eur'])}, against "
        f"{price(first['cost_eur'])} before.{correction} With the losses it costs "
        f"{price(run.summary['planned']['cost_eur'])}. This plan is the commitment."
    )


def _reality(run: RunData) -> str:
    policy = run.policy
    actual = run.outcome
    met = ["load", "PV and wind output"]
    if len(run.rows_of("charger")):
        met.insert(0, "cars")
    if len(run.rows_of("heat_pump")):
        met.insert(0, "outdoor temperature")
    sentences = [
        f"The plan is then simulated with the actual {', '.join(met)}, and a power flow checks every step.",
        f"The policy is {policy.name}. {policy.description}",
        f"This run has {', '.join(phrases(switches_of(run.summary)).values())}.",
    ]
    if actual["replans"]:
        sentences.append(
            "Re-planning is receding-horizon or model predictive control (MPC), and this run made "
            f"{counted(actual['replans'], 're-plan')}."
        )
    if actual["imbalance_kwh"] is not None:
        sentences.append(
            f"The export was off the commitment by {number(actual['imbalance_kwh'], 1, 'kWh')} in all."
        )
    return " ".join(sentences)


def _events(run: RunData) -> list[Block]:
    found = tables.events(run)
    if not found:
        return ["No constraint was relaxed, and nothing went wrong."]
    demand = ""
    if len(run.rows_of("charger")) or len(run.rows_of("heat_pump")):
        demand = " Charging and comfort are relaxed only to keep a limit of the network or of the output."
    return [
        "When not every constraint can hold, soft constraints let the day go on. A plan relaxes the "
        "committed output first, then the batteries' final state of charge (SoC), then the minimum reserve, "
        f"and the network's limits last.{demand} In reality, forecast errors can break any of them. An event "
        "is one such thing at one element, in one plan or one day.",
        *found,
    ]
