"""A run's episodes of violations, each with its cause and with what the controllers did about it."""

from dataclasses import dataclass

from testbed.reports.diagnosis import sentences
from testbed.reports.diagnosis.deviations import Deviation
from testbed.reports.diagnosis.findings import Diagnosis, Finding
from testbed.reports.diagnosis.responses import response
from testbed.reports.diagnosis.violations import violations
from testbed.reports.run_data import RunData

_LONGEST_PAUSE = 4  # steps within the limits that do not end an episode


@dataclass(frozen=True, kw_only=True)
class Episode:
    """Violations of one kind of limit that are near in time and share a cause."""

    start: int
    end: int  # the step after the last
    worst_step: int
    severity: float  # of that step, to rank episodes
    what: str
    cause: str
    response: str


def episodes(run: RunData) -> list[Episode]:
    """In order of time. Those of a plan are the plan's own."""
    if not run.outcome["violation_steps"]:
        return []
    diagnosis = Diagnosis(run)
    stretches = violations(run, diagnosis.record, diagnosis.in_force.issued)
    findings = [diagnosis.find(stretch) for stretch in stretches]
    found = [_episode(diagnosis, group) for group in _grouped(findings)]
    return sorted(found, key=lambda episode: (episode.start, -episode.severity))


def _grouped(findings: list[Finding]) -> list[list[Finding]]:
    """Each finding joins every group in which it has a neighbour with the same cause."""
    groups: list[list[Finding]] = []
    for finding in sorted(findings, key=lambda each: each.violation.start):
        earliest = finding.violation.start - _LONGEST_PAUSE
        joined, apart = [finding], []
        for group in groups:
            if any(each.violation.end >= earliest and _share_a_cause(each, finding) for each in group):
                joined += group
            else:
                apart.append(group)
        groups = [*apart, joined]
    return groups


def _share_a_cause(one: Finding, other: Finding) -> bool:
    if one.violation.kind != other.violation.kind or one.key != other.key:
        return False
    if one.key != "error" or one.violation.row == other.violation.row:
        return True
    return not _members(one).isdisjoint(_members(other))


def _members(finding: Finding) -> set[tuple[int, bool]]:
    """The named members, each with the way that it deviated. Unsettled findings count as alike."""
    named = {(each.member, each.kva.real > 0) for each in finding.factors if isinstance(each, Deviation)}
    return named or {(-1, False)}


def _episode(diagnosis: Diagnosis, findings: list[Finding]) -> Episode:
    findings = sorted(findings, key=lambda each: (-each.violation.severity, each.violation.step))
    stretches = [each.violation for each in findings]
    worst = stretches[0]
    start, end = min(each.start for each in stretches), max(each.end for each in stretches)
    return Episode(
        start=start,
        end=end,
        worst_step=worst.step,
        severity=worst.severity,
        what=sentences.what(diagnosis.run, worst, stretches),
        cause=sentences.cause(diagnosis.run, findings[0]),
        response=response(diagnosis, findings),
    )
