"""A violation and its cause, in words."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

from testbed.charts.timeline import Timeline
from testbed.reports.diagnosis.demand_sentences import demand_clause, fixed_clause
from testbed.reports.diagnosis.deviations import Deviation
from testbed.reports.diagnosis.findings import Change, Factor, Finding
from testbed.reports.diagnosis.violations import Violation
from testbed.reports.run_data import RunData
from testbed.reports.words import kilowatts, listing
from testbed.wording import counted

_WHOLLY = 0.95  # an event with this share of an error is all of it
_PARTLY = 0.1  # and one with less than this goes unmentioned
_EVENTS = {"cloud": "a cloud", "load_step": "a load step"}


def what(run: RunData, worst: Violation, violations: Sequence[Violation]) -> str:
    """Which element, by how much and when."""
    timeline, feeder = run.timeline, run.map.feeder
    steps = {step for each in violations for step in range(each.start, each.end)}
    when = _span(timeline, min(steps), max(steps) + 1)
    if len(steps) <= max(steps) - min(steps):
        when = f"in {counted(len(steps), 'step')} {when}"
    others = len({each.row for each in violations}) - 1
    if worst.kind == "no_power_flow":
        return f"The power flow had no solution {when}."
    if worst.kind == "no_supply":
        more = f" and {counted(others, 'other')}" if others else ""
        return f"There was no supply at {_named('bus', feeder.buses[worst.row])}{more} {when}."
    value = _value(run, run.last_stage, worst)
    peak = (
        f", reaching {value} at {_clock(timeline, worst.step, min(steps))}"
        if len(steps) > 1
        else f", at {value}"
    )
    was = "was" if run.simulated else "is"
    if worst.kind == "loading":
        kind, _, name = feeder.branches[worst.row].partition(" ")
        more = f" (with {counted(others, 'other branch', 'other branches')})" if others else ""
        return f"{_named(kind.capitalize(), name)}{more} {was} overloaded {when}{peak}."
    more = f" (and {counted(others, 'other')})" if others else ""
    way = "high" if worst.kind == "overvoltage" else "low"
    return f"The voltage at {_named('bus', feeder.buses[worst.row])}{more} {was} too {way} {when}{peak}."


def _named(noun: str, name: str) -> str:
    """`bus 11`, but not `bus Bus 11`."""
    return name if re.match(rf"{noun}(?![a-z])", name, re.IGNORECASE) else f"{noun} {name}"


def _span(timeline: Timeline, start: int, end: int) -> str:
    last_day = timeline.day_of(end - 1)
    until = "24:00" if end in timeline.starts else timeline.clock[end]
    if last_day != timeline.day_of(start):
        until = f"{timeline.day_names[last_day]} {until}"
    return f"from {timeline.label(start)} to {until}"


def _clock(timeline: Timeline, step: int, beside: int) -> str:
    """With its date only if that is another than that of the step beside it."""
    return timeline.clock[step] if timeline.day_of(step) == timeline.day_of(beside) else timeline.label(step)


def _value(run: RunData, stage: str, violation: Violation) -> str:
    state = run.map.states[stage]
    if violation.kind == "loading":
        return f"{state.loading_percent[violation.row, violation.step]:.1f} %"
    return f"{state.v_pu[violation.row, violation.step]:.4f} pu"


def cause(run: RunData, finding: Finding) -> str:
    """Of the worst step."""
    at = f"At {run.timeline.clock[finding.violation.step]},"
    if finding.verdict == "plan":
        return _plan(run, finding, at)
    if finding.verdict == "loop":
        return "The network is meshed here, so the tables do not settle which deviation caused it."
    if finding.verdict == "open":
        return "The tables do not settle the cause: no one deviation or event accounts for it."
    if finding.verdict == "spread":
        first = _clause(run, finding, finding.factors[:1])
        members = counted(finding.count, "member")
        return f"{at} small deviations of {members} added up, and none was the cause alone (most: {first})."
    if finding.known_rating < 1:
        at += f" with the branch derated to {100 * finding.known_rating:.3g} %,"
    others = "; others added less" if finding.is_partial else ""
    return f"{at} {_clauses(run, finding)}{others}."


def _plan(run: RunData, finding: Finding, at: str) -> str:
    violation = finding.violation
    if not run.simulated:
        text = "The plan itself breaks the limit"
    elif violation.kind == "no_power_flow":
        text = f"{at} the day-ahead plan itself had no power flow"
    else:
        text = f"{at} the day-ahead plan itself broke the limit, with {_value(run, 'phase3', violation)}"
    if not run.policy.coordinated:
        text += f": under {run.policy.name}, nobody checks the network"
    elif finding.fixed:
        text += f": {fixed_clause(finding.fixed)}"
    return f"{text}; on top of that, {_clauses(run, finding)}." if finding.factors else f"{text}."


def _clauses(run: RunData, finding: Finding) -> str:
    """In the order of their effects. Within a clause, the most kW come first."""
    groups: dict[Hashable, list[Factor]] = {}
    for factor in finding.factors:
        groups.setdefault(_likeness(factor), []).append(factor)
    clauses = []
    for group in groups.values():
        clauses.append(_clause(run, finding, group))
        if getattr(group[0], "reason", None) == "error":  # which forecast it was is said once
            finding = replace(finding, replan=None, is_relaxed=False)
    return ", and ".join(clauses)


def _likeness(factor: Factor) -> Hashable:
    """Equal for factors that one clause can name together."""
    if isinstance(factor, Deviation) and factor.is_over and factor.event_share >= _PARTLY:
        return factor.event
    if isinstance(factor, Change) or _PARTLY <= factor.event_share < _WHOLLY:
        return factor
    if factor.reason == "error":
        return factor.kw > 0, factor.event if factor.event_share >= _WHOLLY else None
    return (factor.reason, factor.kw > 0) if factor.reason == "activation" else factor


def _clause(run: RunData, finding: Finding, group: Sequence[Factor]) -> str:
    first = group[0]
    if isinstance(first, Change):
        return _change(run, finding.violation, first)
    if first.demand is not None:
        return demand_clause(first)
    deviations = sorted((each for each in group if isinstance(each, Deviation)), key=lambda d: -abs(d.kw))
    if first.reason == "error":
        forecast = "the day-ahead forecast" if finding.is_relaxed else "forecast"
        if finding.replan is not None and not finding.is_relaxed:
            forecast = f"the forecast of {run.timeline.clock[finding.replan]}"
        return _errors(deviations, forecast)
    if first.reason == "activation":
        moves = listing([f"{each.subject} by {kilowatts(abs(each.kw))}" for each in deviations])
        return f"reserve activation {'raised' if first.kw > 0 else 'lowered'} the output of {moves}"
    amount, is_more = kilowatts(abs(first.kw)), first.kw > 0
    if abs(first.kva.imag) > 2 * abs(first.kva.real):
        amount, is_more = kilowatts(abs(first.kva.imag), "kvar"), first.kva.imag > 0
    more = f"{amount} {'more' if is_more else 'less'}"
    return {
        "trip": f"{first.subject} had tripped, and did not {'take' if is_more else 'deliver'} its {amount}",
        "control": f"real-time control had {first.subject} deliver {more} than planned",
        "component": f"{first.subject}, which is a component, delivered {more} than its set-point",
        "link": f"{first.subject} had lost its link to the AGS, and delivered {more} than the AGS assumed",
        "served": f"{first.subject}, whose units only its owner sees, delivered {more} than planned",
        "other": f"{first.subject} delivered {more} than planned",
    }[first.reason]


def _errors(errors: Sequence[Deviation], forecast: str) -> str:
    first = errors[0]
    side = f"{'above' if first.kw > 0 else 'below'} {forecast}"
    amounts = [f"{each.subject} {kilowatts(abs(each.kw))}" for each in errors]
    plain = f"{listing([f'{first.subject} was {kilowatts(abs(first.kw))}', *amounts[1:]])} {side}"
    if first.event is None or first.event_share < _PARTLY:
        return plain
    event = _EVENTS[first.event.spec.kind]
    if first.is_over:
        partly = "" if all(each.event_share >= _WHOLLY for each in errors) else "partly "
        return f"{plain}, {partly}because that still expected {event} which had ended"
    if first.event_share >= _WHOLLY:
        return f"{event} put {listing(amounts)} {side}"
    return f"{plain}, {kilowatts(abs(first.kw) * first.event_share)} of it from {event}"


def _change(run: RunData, violation: Violation, change: Change) -> str:
    step = violation.step
    if change.kind == "derate":
        if change.size >= 1:
            return "a raised rating had ended"
        return f"the branch had been derated to {100 * change.size:.3g} % of its rating"
    if change.kind == "switch":
        assert change.event is not None
        [label, *_] = filter(change.event.is_on, run.results.links.branch)
        is_closed = change.event.spec.closed == change.event.at(step)
        return f"{label} had been {'closed' if is_closed else 'opened'}"
    tap = f"{run.grid('actual', 'tap')[step]:z.0f}"
    how = "had been moved to"
    if change.event is not None:
        how = "was stuck at" if change.event.at(step) else "was still taken to be stuck at"
    return f"the tap {how} position {tap}, where the plan had {change.size:z.0f}"
