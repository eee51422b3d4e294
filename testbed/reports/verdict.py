"""The three questions that a run's page opens with, answered from summary.json."""

import numpy as np

from scenarios.clock import STEP_H
from testbed.reports.page import Card, Cards
from testbed.reports.run_data import RunData
from testbed.reports.words import counted, number
from testbed.summary_text import MARKET_ITEMS

_NO_ENERGY_KWH = 0.05  # shows as 0.0


def verdict(run: RunData) -> Cards:
    return Cards([_limits(run), _reserve(run), _cost(run)])


def _limits(run: RunData) -> Card:
    question = (
        "Did the network's limits hold?" if run.simulated else "Does the plan keep the network's limits?"
    )
    outcome, steps, state = run.outcome, run.summary["steps"], run.map.states[run.last_stage]
    step = state.worst_step(run.band, run.timeline.whole)
    if unsolved := int(np.isnan(state.export_kw).sum()):
        found = (
            f"In {counted(unsolved, 'step')} the power flow had no solution: the feeder cannot carry that."
        )
    else:
        branch, when = np.unravel_index(state.loading_percent.argmax(), state.loading_percent.shape)
        found = (
            f"The highest loading is {number(outcome['max_loading_percent'], 1, '%')}, on "
            f"{run.map.feeder.branches[int(branch)]} at {run.timeline.label(int(when))}. Voltages run from "
            f"{number(outcome['v_min_pu'], 3)} to {number(outcome['v_max_pu'], 3, 'pu')}, "
            f"and {run.band[0]:g} to {run.band[1]:g} is allowed."
        )
    if dark := int((state.v_pu == 0).any(axis=0).sum()):
        found = f"In {counted(dark, 'step')} some buses had no supply. {found}"
    if broken := outcome["violation_steps"]:
        return Card(
            question, f"No: broken in {broken} of {steps} steps", found, "bad", (run.last_stage, step)
        )
    return Card(question, f"Yes, in all {steps} steps", found, "good", (run.last_stage, step))


def _reserve(run: RunData) -> Card:
    question = "Was the reserve there?" if run.simulated else "Does the plan hold the minimum reserve?"
    outcome, steps = run.outcome, run.summary["steps"]
    promised_kwh = STEP_H * sum(run.grid("phase3", f"reserve_{way}_kw").sum() for way in ("up", "down"))
    missing = (missing_kwh := outcome["reserve_shortfall_kwh"]) >= _NO_ENERGY_KWH
    if not run.simulated:
        promise = f"It offers {number(promised_kwh, 0, 'kWh')} of reserve, up and down together."
    elif promised_kwh < 0.5 and not missing:
        promise = "The plan promised none."
    elif missing:
        promise = (
            f"Of the {number(promised_kwh, 0, 'kWh')} promised, {number(missing_kwh, 1, 'kWh')} was missing."
        )
    else:
        promise = f"All {number(promised_kwh, 0, 'kWh')} that the plan promised was there."
    if short := outcome["below_min_reserve_steps"]:
        detail = (
            f"The minimum is missed by {number(outcome['below_min_reserve_kwh'], 1, 'kWh')} in all. {promise}"
        )
        return Card(question, f"No: below the minimum in {short} of {steps} steps", detail, "bad")
    asked = any(run.price(f"{'actual_' * run.simulated}min_reserve_{way}_kw").any() for way in ("up", "down"))
    held = f"The minimum holds in all {steps} steps." if asked else "The market asks for no minimum."
    if (stuck_kwh := outcome["below_min_deliverable_kwh"] or 0) >= _NO_ENERGY_KWH:
        held += f" But {number(stuck_kwh, 1, 'kWh')} of it could not have reached the main grid."
        if _misses_deliverable_minimum(run):
            return Card(question, "No: the minimum was not always deliverable", f"{held} {promise}", "bad")
    if missing:
        answer = "The minimum, but not all that was promised" if asked else "Not all that was promised"
        return Card(question, answer, f"{held} {promise}", "mixed")
    return Card(question, "Yes", f"{held} {promise}", "good")


def _misses_deliverable_minimum(run: RunData) -> bool:
    """There are such events only where the scenario asks for a minimum that is deliverable."""
    events = run.results.events
    own = events[events.stage == ("actual" if run.simulated else "day_ahead")]
    return bool(own.kind.isin(["min_deliverable_up", "min_deliverable_down"]).any())


def _cost(run: RunData) -> Card:
    planned, cost = run.summary["planned"]["cost_eur"], run.outcome["cost_eur"]
    broken = run.outcome["violation_steps"]
    unpriced = f" No price is put on the {counted(broken, 'step')} beyond a limit." * bool(broken)
    if not run.simulated:
        detail = "That is if every forecast comes true. The day itself was not simulated."
        return Card("What should it cost?", f"The plan is {_money(cost)}", detail + unpriced)
    question = "What did it cost, against the plan?"
    if cost is None or planned is None:
        if run.outcome["imbalance_kwh"] is None:
            return Card(
                question, "Unknown", "A step without a power flow has no export to put a price on.", "bad"
            )
        if cost is not None:
            return Card(question, f"The outcome is {_money(cost)}", f"The plan's cost is unknown.{unpriced}")
        market = sum(run.outcome["bill_eur"][item] for item in MARKET_ITEMS)
        detail = f"A served microgrid keeps its own costs. The market's part of the bill is {_money(market)}."
        return Card(question, "Known in part", detail + unpriced)
    extra = round(cost, 2) - round(planned, 2)  # so that the three amounts on the card agree
    answer = (
        f"{abs(extra):.2f} EUR {'worse' if extra > 0 else 'better'} than planned" if extra else "As planned"
    )
    return Card(
        question, answer, f"The plan was {_money(planned)}, and the outcome {_money(cost)}.{unpriced}"
    )


def _money(eur: float | None) -> str:
    return "unknown" if eur is None else f"a {'profit' if eur < 0 else 'cost'} of {abs(eur):.2f} EUR"
