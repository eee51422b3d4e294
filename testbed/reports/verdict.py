"""The three questions that a run's page opens with, answered from summary.json."""

import numpy as np

from scenarios.clock import STEP_H
from testbed.cautions import MARKET_ITEMS
from testbed.reports.page import Card, Cards
from testbed.reports.run_data import RunData
from testbed.reports.run_plots import minimum_kw
from testbed.reports.words import number
from testbed.summary_text import RESERVE_UNIT
from testbed.wording import LEAST_SHOWN, counted

_LEAST_PROMISED = 0.5  # a smaller amount prints as 0


def verdict(run: RunData) -> Cards:
    return Cards([_limits(run), _reserve(run), _cost(run)])


def _limits(run: RunData) -> Card:
    question = (
        "Did the network's limits hold?" if run.simulated else "Does the plan keep the network's limits?"
    )
    outcome = run.outcome
    steps = run.summary["steps"]
    state = run.map.states[run.last_stage]
    step = state.worst_step(run.timeline.whole)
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
    if run.has_own_limits:
        found += " The network's own limits apply too, where they are tighter."
    if dark := int((state.v_pu == 0).any(axis=0).sum()):
        found = f"In {counted(dark, 'step')} some buses had no supply. {found}"
    if run.simulated and run.policy.realtime != "none":
        before = counted(outcome["violation_steps_before_control"], "step")
        found += f" Before real-time control acted, a limit was broken in {before}."
    if broken := outcome["violation_steps"]:
        return Card(
            question=question,
            answer=f"No: broken in {broken} of {steps} steps",
            detail=found,
            tone="bad",
            moment=(run.last_stage, step),
        )
    return Card(
        question=question,
        answer=f"Yes, in all {steps} steps",
        detail=found,
        tone="good",
        moment=(run.last_stage, step),
    )


def _reserve(run: RunData) -> Card:
    question = "Was the reserve there?" if run.simulated else "Does the plan hold the minimum reserve?"
    outcome = run.outcome
    steps = run.summary["steps"]
    has_shortfall = outcome["reserve_shortfall_kwh"] >= LEAST_SHOWN
    promise = _promise(run, has_shortfall)
    if short := outcome["below_min_reserve_steps"]:
        missed = number(outcome["below_min_reserve_kwh"], 1, RESERVE_UNIT)
        detail = f"The minimum is missed by {missed} in all. {promise}"
        return Card(
            question=question,
            answer=f"No: below the minimum in {short} of {steps} steps",
            detail=detail,
            tone="bad",
        )
    has_minimum = any(minimum_kw(run, way, actual=run.simulated).any() for way in ("up", "down"))
    held = f"The minimum holds in all {steps} steps." if has_minimum else "The market asks for no minimum."
    undeliverable = outcome["below_min_deliverable_kwh"]
    if undeliverable is not None and undeliverable >= LEAST_SHOWN:
        held += f" But {number(undeliverable, 1, RESERVE_UNIT)} of it could not have reached the main grid."
        if _misses_deliverable_minimum(run):
            return Card(
                question=question,
                answer="No: the minimum was not always deliverable",
                detail=f"{held} {promise}",
                tone="bad",
            )
    if has_shortfall:
        answer = "The minimum, but not all that was promised" if has_minimum else "Not all that was promised"
        return Card(question=question, answer=answer, detail=f"{held} {promise}", tone="mixed")
    return Card(question=question, answer="Yes", detail=f"{held} {promise}", tone="good")


def _promise(run: RunData, has_shortfall: bool) -> str:
    """A sentence on the committed reserve capacity, up and down together."""
    promised = STEP_H * sum(run.committed_kw(way).sum() for way in ("up", "down"))
    capacity = f"{number(promised, 0, RESERVE_UNIT)} of reserve capacity"
    if not run.simulated:
        return f"It offers {capacity}, up and down together."
    if has_shortfall:
        missing = number(run.outcome["reserve_shortfall_kwh"], 1, RESERVE_UNIT)
        return f"Of the {capacity} promised, {missing} was missing."
    if promised < _LEAST_PROMISED:
        return "The plan promised none."
    return f"All {capacity} that the plan promised was there."


def _misses_deliverable_minimum(run: RunData) -> bool:
    """There are such events only where the scenario asks for a minimum that is deliverable."""
    events = run.results.events
    own = events[events.stage == ("actual" if run.simulated else "day_ahead")]
    return bool(own.kind.isin(["min_deliverable_up", "min_deliverable_down"]).any())


def _cost(run: RunData) -> Card:
    planned = run.summary["planned"]["cost_eur"]
    cost = run.outcome["cost_eur"]
    broken = run.outcome["violation_steps"]
    unpriced = f" No price is put on the {counted(broken, 'step')} beyond a limit." if broken else ""
    if not run.simulated:
        detail = "That is if every forecast comes true. The day itself was not simulated."
        return Card("What should it cost?", f"The plan is {money(cost)}", detail + unpriced)
    question = "What did it cost, against the plan?"
    if cost is None or planned is None:
        if run.outcome["imbalance_kwh"] is None:
            return Card(
                question=question,
                answer="Unknown",
                detail="A step without a power flow has no export to put a price on.",
                tone="bad",
            )
        if cost is not None:
            return Card(question, f"The outcome is {money(cost)}", f"The plan's cost is unknown.{unpriced}")
        market = sum(run.outcome["bill_eur"][item] for item in MARKET_ITEMS)
        detail = f"A served microgrid keeps its own costs. The market's part of the bill is {money(market)}."
        return Card(question, "Known in part", detail + unpriced)
    extra = round(cost, 2) - round(planned, 2)  # so that the three amounts on the card agree
    if extra > 0:
        answer = f"{extra:.2f} EUR worse than planned"
    elif extra < 0:
        answer = f"{-extra:.2f} EUR better than planned"
    else:
        answer = "As planned"
    return Card(question, answer, f"The plan was {money(planned)}, and the outcome {money(cost)}.{unpriced}")


def money(eur: float | None) -> str:
    if eur is None:
        return "unknown"
    kind = "profit" if eur < 0 else "cost"
    return f"a {kind} of {abs(eur):.2f} EUR"
