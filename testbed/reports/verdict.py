"""The questions that a run's page opens with, answered from summary.json."""

import numpy as np

from testbed.cautions import MARKET_ITEMS
from testbed.reports import shortfalls
from testbed.reports.page import Card, Cards
from testbed.reports.run_data import RunData
from testbed.reports.run_reserve import reserve_card
from testbed.reports.run_service import known_shortfalls, service_card
from testbed.reports.words import number
from testbed.wording import counted


def verdict(run: RunData) -> Cards:
    """On the limits, on any reserve that is traded, on any cars and buildings, and on the cost."""
    cards = _limits(run), reserve_card(run), service_card(run), _cost(run)
    return Cards([card for card in cards if card is not None])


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


def _cost(run: RunData) -> Card:
    planned = run.summary["planned"]["cost_eur"]
    cost = run.outcome["cost_eur"]
    broken = run.outcome["violation_steps"]
    unpriced = f" No price is put on the {counted(broken, 'step')} beyond a limit." if broken else ""
    unpriced += _shortfall_prices(run)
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
        market = sum(run.outcome["bill_eur"].get(item, 0) for item in MARKET_ITEMS)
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


def _shortfall_prices(run: RunData) -> str:
    """A sentence for each shortfall, on whether the cost has it."""
    amounts = known_shortfalls(run)
    text = ""
    for key, shortfall in shortfalls.occurring(amounts).items():
        eur, words = run.outcome["bill_eur"][shortfall.item], shortfall.words(amounts[key])
        if eur is None:
            text += f" It leaves out the {words}."
        elif eur > 0:
            text += f" It includes {number(eur, 2, 'EUR')} for the {words}."
        else:
            text += f" No price is put on the {words}."
    return text


def money(eur: float | None) -> str:
    if eur is None:
        return "unknown"
    kind = "profit" if eur < 0 else "cost"
    return f"a {kind} of {abs(eur):.2f} EUR"
