"""What the controllers did about an episode of violations, in words."""

from collections.abc import Sequence

from testbed.reports.diagnosis.findings import Diagnosis, Finding
from testbed.reports.diagnosis.record import Disturbance
from testbed.reports.diagnosis.violations import TOLERANCES, Violation, excesses
from testbed.reports.words import listing


def response(diagnosis: Diagnosis, findings: Sequence[Finding]) -> str:
    """The findings are those of one episode, the worst first."""
    run = diagnosis.run
    policy = run.policy
    worst = findings[0].violation
    if not run.simulated:
        if policy.coordinated:
            return "The plan relaxes the limit, since the AGS found no way to keep it."
        return "Nothing is done about it."
    if worst.kind == "no_supply":
        return "No controller can restore the supply."
    steps = sorted({step for each in findings for step in range(each.violation.start, each.violation.end)})
    clauses = []
    if policy.realtime != "none":
        clauses.append(_realtime(diagnosis, worst, steps))
    if policy.replans:
        clauses.append(_replans(diagnosis, findings, steps))
    if not clauses:
        return f"Nothing was done: under {policy.name} the plan is followed unchanged."
    text = "; ".join(clauses)
    return f"{text[0].upper()}{text[1:]}."


def _realtime(diagnosis: Diagnosis, worst: Violation, steps: list[int]) -> str:
    run = diagnosis.run
    if worst.kind == "no_power_flow":
        return "real-time control had no measurement to act on"
    if run.policy.realtime == "local" and worst.kind == "loading":
        return "local control does not see a branch's loading"
    moved_kva = diagnosis.deviations.control_kva[:, steps]
    means = {
        "reactive power": moved_kva.imag.any(),
        "the tap": run.by_name("realtime", "tap_change")[0, steps].any(),
        "active power": moved_kva.real.any(),
    }
    if used := [name for name, is_used in means.items() if is_used]:
        return f"real-time control moved {listing(used)}, but did not clear it"
    return "real-time control moved nothing"


def _replans(diagnosis: Diagnosis, findings: Sequence[Finding], steps: list[int]) -> str:
    record, clock = diagnosis.record, diagnosis.run.timeline.clock
    plan = diagnosis.in_force
    since = [step for step in plan.replaced if steps[0] < step <= steps[-1]]
    failed = [step for step in steps if record.entries("solver_failure", step)]
    relaxed = [each.replan for each in findings if each.is_relaxed and each.replan is not None]
    ending = _ending(diagnosis, findings, steps[-1] + 1)
    if relaxed:
        issued = min(relaxed)
        silent = record.silent(issued)
        without = f", made without {listing(silent)}," if silent else ""
        before = f"the re-plan at {clock[issued]}{without} had to relax the limit"
    elif failed:
        before = f"the re-plan at {clock[failed[0]]} failed"
    elif len(since) > 1:
        before = f"it went on despite {len(since)} re-plans"
    elif since and since[0] in steps:
        before = f"the re-plan at {clock[since[0]]} did not clear it"
    elif since:
        before = f"it came back after the re-plan at {clock[since[0]]}"
    else:
        return ending or "no re-plan came before the day's end"
    return f"{before}; {ending}" if ending else before


def _ending(diagnosis: Diagnosis, findings: Sequence[Finding], end: int) -> str | None:
    timeline, plan = diagnosis.run.timeline, diagnosis.in_force
    if end in timeline.starts:
        return None
    last = max(findings, key=lambda each: (each.violation.end, each.violation.severity))
    violation = last.violation
    excess = excesses(diagnosis.run.map.states["actual"])[violation.kind][violation.row, end]
    if not excess <= TOLERANCES[violation.kind]:
        return f"it went on after {timeline.clock[end]}, as another episode"
    if isinstance(last.key, Disturbance) and last.key.at(end - 1) and not last.key.at(end):
        return f"it ended with the event at {timeline.clock[end]}"
    if end not in plan.replaced:
        day_end = timeline.starts[timeline.day_of(end) + 1]
        later = [step for step in plan.replaced if end < step < day_end]
        if later:
            return f"it ended before the next re-plan, at {timeline.clock[later[0]]}"
        return f"it ended at {timeline.clock[end]} without a re-plan"
    sensitivity = diagnosis.sensitivity(plan, violation, end)
    if sensitivity is not None:
        tap = diagnosis.deviations.actual.tap[end] - plan.replaced[end].tap
        if diagnosis.record.at(end, "tap_stuck"):
            tap = 0
        relief = -sensitivity.total(diagnosis.deviations.moved_kva(plan, end), tap)
        if excess + relief > TOLERANCES[violation.kind]:
            return f"the re-plan at {timeline.clock[end]} cleared it"
    return f"it ended at {timeline.clock[end]}, which was also the time of a re-plan"
