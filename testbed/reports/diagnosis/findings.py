"""What pushed an element beyond its limit in one step.

Each deviation from the plan is weighed by its effect on that element. So is each change of the network that
the plan did not know of. Those that push towards the limit are named, largest first, if they explain it.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from scenarios.arrays import Complexes
from testbed.reports.diagnosis import plans
from testbed.reports.diagnosis.demand import Demand, uncontrolled
from testbed.reports.diagnosis.deviations import Deviation, Deviations
from testbed.reports.diagnosis.plans import Plan
from testbed.reports.diagnosis.record import Disturbance, Record
from testbed.reports.diagnosis.sensitivity import Network, Sensitivity
from testbed.reports.diagnosis.topology import Topology
from testbed.reports.diagnosis.violations import TOLERANCES, Violation, excesses
from testbed.reports.run_data import RunData

_MOST_NAMED = 3
_ENOUGH = 0.75  # of all that pushes: once the named factors have this share, no more are named
_MAIN = 0.5  # with less than this share, factors do not explain a violation
_SOLE = 0.9  # where effects are unknown, a deviation is the cause only with this share of all of them
_LEAST_EFFECT = 1e-4  # of all uncontrolled units' effects: one with less is idle, or elsewhere


@dataclass(frozen=True, kw_only=True)
class Change:
    """Of the network."""

    kind: Literal["derate", "switch", "tap_stuck", "tap"]
    event: Disturbance | None = None
    size: float = 0.0  # the share of the rating that is left, or the tap's planned position


Factor = Deviation | Change


@dataclass(frozen=True, kw_only=True)
class Fixed:
    """What a plan expects the chargers, or the heat pumps, that take no set-point to draw."""

    kind: str
    units: Sequence[tuple[str, str]]  # each with its microgrid
    kw: float


@dataclass(frozen=True, kw_only=True)
class Finding:
    violation: Violation
    # `named`: the factors explain it. `spread`: they are only the largest of many. `plan`: the day-ahead
    # plan broke the limit, and any factors added to it. `loop` and `open`: the tables do not settle it.
    verdict: Literal["named", "spread", "plan", "loop", "open"]
    factors: Sequence[Factor] = ()
    count: int = 0  # of the members that push
    is_partial: bool = False  # without the factors, smaller ones would still have broken the limit
    replan: int | None = None  # the step of the re-plan that was in force
    is_relaxed: bool = False  # that could not keep the limit, so the factors are against the day-ahead plan
    known_rating: float = 1.0  # a derating that the plan knew of, and without which the limit had held
    fixed: Sequence[Fixed] = ()  # without which the day-ahead plan would have kept the limit

    @property
    def key(self) -> Hashable:
        """Equal for findings with the same kind of cause."""
        if self.verdict == "plan":
            return "plan"
        if self.verdict != "named":
            return "error"
        first = self.factors[0]
        if isinstance(first, Change):
            return first.event or first.kind
        return first.event if first.event_share >= _MAIN else first.reason


def _may_be_replanned(factor: Factor) -> bool:
    """Whether a difference from the day-ahead plan may be a re-plan's own doing, and so no cause."""
    return (
        factor.kind == "tap" if isinstance(factor, Change) else factor.reason in ("other", "served", "link")
    )


def _with_demand_joined(effects: Sequence[tuple[float, Factor]]) -> list[tuple[float, Factor]]:
    """Chargers or heat pumps that went the same way for the same reason are one factor. Largest first."""
    joined = []
    alike: dict[Hashable, list[tuple[float, Deviation]]] = {}
    for effect, factor in effects:
        if isinstance(factor, Deviation) and factor.demand is not None:
            alike.setdefault((factor.reason, factor.kw > 0), []).append((effect, factor))
        else:
            joined.append((effect, factor))
    for group in alike.values():
        parts = [part for _, part in group]
        demand = Demand.together([part.demand for part in parts if part.demand])
        kva = sum(part.kva for part in parts)
        whole = replace(parts[0], kva=kva, kw=kva.real, demand=demand)
        joined.append((sum(effect for effect, _ in group), whole))
    return sorted(joined, key=lambda each: -each[0])


class Diagnosis:
    def __init__(self, run: RunData) -> None:
        self.run = run
        self.record = Record(run)
        self.network = Network(run, self.record)
        self.planned = excesses(run.map.states["phase3"])

    @cached_property
    def day_ahead(self) -> Plan:
        return plans.day_ahead(self.run, self.record)

    @cached_property
    def in_force(self) -> Plan:
        return plans.in_force(self.run, self.record)

    @cached_property
    def deviations(self) -> Deviations:
        return Deviations(self.run, self.record, self.day_ahead, self.in_force)

    def find(self, violation: Violation) -> Finding:
        if violation.kind == "no_supply":
            return self._cut_off(violation)
        if not self.run.simulated:
            return Finding(violation=violation, verdict="plan", fixed=self._fixed(violation))
        issued = int(self.in_force.issued[violation.step])
        if issued not in self.in_force.replaced:
            return self._since_day_ahead(self.in_force, violation)
        if self._is_relaxed(violation, issued):
            return replace(self._since_day_ahead(self.day_ahead, violation), replan=issued, is_relaxed=True)
        return replace(self._against(self.in_force, violation, violation.excess), replan=issued)

    def _since_day_ahead(self, plan: Plan, violation: Violation) -> Finding:
        """`plan` has the day-ahead plan in this step."""
        planned = self.planned[violation.kind][violation.row, violation.step]
        if not planned > TOLERANCES[violation.kind]:
            return self._against(plan, violation, violation.excess)
        more = self._against(plan, violation, violation.excess - planned)
        adds_much = more.verdict == "named" and violation.excess - planned > _MAIN * planned
        factors = more.factors if adds_much else ()
        return Finding(violation=violation, verdict="plan", factors=factors, fixed=self._fixed(violation))

    def _fixed(self, violation: Violation) -> list[Fixed]:
        """The day-ahead plan's uncontrolled demand that bears on the element, if that covers its excess."""
        run, step, powers = self.run, violation.step, self.day_ahead.powers
        rows = np.flatnonzero(uncontrolled(run))
        if not len(rows):
            return []
        planned_kva = powers.member_kva[:, step]
        sensitivity = self._sensitivity(violation, step, "phase3", planned_kva, planned_kva)
        if sensitivity is None:
            return []
        members = [run.microgrids.index(name) for name in run.units.microgrid[rows]]
        effects = np.array(list(map(sensitivity.effect, members, powers.unit_kva[rows, step])))
        rows = rows[effects > _LEAST_EFFECT * np.nansum(np.abs(effects))]
        if not effects[effects > 0].sum() >= self.planned[violation.kind][violation.row, step]:
            return []
        return [
            Fixed(
                kind=str(kind),
                units=list(zip(units.microgrid, units.unit, strict=True)),
                kw=-float(powers.unit_kva[units.index, step].real.sum()),
            )
            for kind, units in run.units.iloc[rows].groupby("kind")
        ]

    def _is_relaxed(self, violation: Violation, issued: int) -> bool:
        """Whether a re-plan gave this limit up. Its events have the worst step; others are estimated."""
        entries = self.record.entries(violation.kind, issued)
        if not entries or violation.kind == "no_power_flow":
            return bool(entries)
        feeder = self.run.map.feeder
        is_branch = violation.kind == "loading"
        name = feeder.branches[violation.row] if is_branch else f"bus {feeder.buses[violation.row]}"
        if any(entry.element == name and entry.step == violation.step for entry in entries):
            return True
        effects = self._effects(self.in_force, violation)
        if effects is None:
            return any(entry.element == name for entry in entries)
        return violation.excess - sum(effect for effect, _ in effects) > TOLERANCES[violation.kind]

    def sensitivity(self, plan: Plan, violation: Violation, step: int) -> Sensitivity | None:
        actual_kva = self.deviations.actual.member_kva[:, step]
        return self._sensitivity(violation, step, "actual", actual_kva, plan.powers.member_kva[:, step])

    def _sensitivity(
        self, violation: Violation, step: int, stage: str, member_kva: Complexes, planned_kva: Complexes
    ) -> Sensitivity | None:
        """About the state of this stage, whose powers are `member_kva`."""
        if violation.kind == "loading":
            return self.network.of_loading(violation.row, step, member_kva, planned_kva, stage)
        if violation.kind in ("overvoltage", "undervoltage"):
            sign = 1 if violation.kind == "overvoltage" else -1
            return self.network.of_voltage(violation.row, step, sign, stage)
        return None

    def _against(self, plan: Plan, violation: Violation, excess: float) -> Finding:
        """`excess` is how much there is to explain."""
        effects = self._effects(plan, violation)
        if effects is None:
            return self._by_elimination(plan, violation)
        net = sum(effect for effect, _ in effects)
        if plan is not self.in_force:
            effects = [(effect, factor) for effect, factor in effects if not _may_be_replanned(factor)]
        apart = [each for each in effects if each[0] > 0]
        pushing = _with_demand_joined(apart)
        total = sum(effect for effect, _ in pushing)
        if excess <= 0 or min(net, total) < _MAIN * excess:
            return Finding(violation=violation, verdict="open")
        reached = np.cumsum([effect for effect, _ in pushing])
        count = min(1 + int((reached < _ENOUGH * total).sum()), _MOST_NAMED)
        return Finding(
            violation=violation,
            verdict="named" if reached[count - 1] >= _MAIN * total else "spread",
            factors=[factor for _, factor in pushing[:count]],
            count=len({factor.member for _, factor in apart if isinstance(factor, Deviation)}),
            is_partial=count < len(pushing) and reached[count - 1] < excess - TOLERANCES[violation.kind],
            known_rating=self._known_rating(plan, violation),
        )

    def _effects(self, plan: Plan, violation: Violation) -> list[tuple[float, Factor]] | None:
        """Each factor, with how far it moved the element towards its limit. None if that is not known."""
        step = violation.step
        sensitivity = self.sensitivity(plan, violation, step)
        if sensitivity is None:
            return None
        effects: list[tuple[float, Factor]] = []
        scale = 1.0
        if derating := self._derating(plan, violation):
            effect, _ = derating
            effects.append(derating)
            scale -= effect / self._percent(violation)
        for each in self.deviations.of(plan, step):
            effects.append((scale * sensitivity.effect(each.member, each.kva), each))
        if tap := self._tap(plan, step):
            effects.append((scale * sensitivity.per_tap * (self.deviations.actual.tap[step] - tap.size), tap))
        if change := self._switching(plan, violation):
            # Its effect is what the others leave unexplained.
            known = self.record.at(plan.issued[step] - 1, "switch")
            rise = violation.excess
            if plan.issued[step] not in plan.replaced or not known:
                rise = max(rise, rise - self.planned[violation.kind][violation.row, step])
            effects.append((rise - sum(effect for effect, _ in effects), change))
        return effects

    def _percent(self, violation: Violation) -> float:
        return float(self.run.map.states["actual"].loading_percent[violation.row, violation.step])

    def _derating(self, plan: Plan, violation: Violation) -> tuple[float, Change] | None:
        """A loss of rating that the plan did not know of, with the points of loading that it adds."""
        if violation.kind != "loading":
            return None
        branch, step = self.run.map.feeder.branches[violation.row], violation.step
        seen = plan.issued[step] - 1
        now, known = self.record.rating(branch, step), self.record.rating(branch, seen)
        if now >= known:
            return None
        event = next(e for e in self.record.of("derate") if e.is_on(branch) and e.at(step) != e.at(seen))
        return self._percent(violation) * (1 - now / known), Change(kind="derate", event=event, size=now)

    def _known_rating(self, plan: Plan, violation: Violation) -> float:
        if violation.kind != "loading" or self._derating(plan, violation):
            return 1.0
        rating = self.record.rating(self.run.map.feeder.branches[violation.row], violation.step)
        return rating if self._percent(violation) * (1 - rating) >= violation.excess else 1.0

    def _tap(self, plan: Plan, step: int) -> Change | None:
        planned = plan.powers.tap[step]
        if self.deviations.actual.tap[step] == planned:
            return None
        stuck = self.record.at(step, "tap_stuck")
        if not stuck and self.deviations.actual.tap[step] == self.in_force.powers.tap[step]:
            stuck = self.record.at(self.in_force.issued[step] - 1, "tap_stuck")  # as the re-plan believed
        if stuck:
            return Change(kind="tap_stuck", event=stuck[0], size=planned)
        return Change(kind="tap", size=planned)

    def _links(self, topology: Topology, violation: Violation) -> list[int]:
        """The buses whose feeding links make up this element's loading or voltage."""
        if violation.kind == "loading":
            return topology.far_ends(violation.row)
        if violation.kind == "no_power_flow":
            return [bus for bus in range(len(self.run.map.feeder.buses)) if topology.path(bus)]
        return topology.path(violation.row)

    def _switching(self, plan: Plan, violation: Violation) -> Change | None:
        """A switch event that the plan did not know of, and that changes how this element is fed."""
        step = violation.step
        seen = plan.issued[step] - 1
        now = self.network.at(step)
        for event in self.record.of("switch"):
            if event.at(step) != event.at(seen):
                undone = [e for e in self.record.of("switch") if e.at(seen if e is event else step)]
                other = self.network.topology(undone)
                if other.shape(self._links(other, violation)) != now.shape(self._links(now, violation)):
                    return Change(kind="switch", event=event)
        return None

    def _by_elimination(self, plan: Plan, violation: Violation) -> Finding:
        """Without sensitivities, a factor is the cause only if it is about all that differs from the plan."""
        step = violation.step
        derating = self._derating(plan, violation)
        if derating and derating[0] >= violation.excess:
            return Finding(violation=violation, verdict="named", factors=[derating[1]])
        topology = self.network.at(step)
        # Members nearer to the slack count too, since they move the voltage.
        bears = topology.bearing_on(
            [up for bus in self._links(topology, violation) for up in topology.path(bus)]
        )
        sizes = [(abs(each.kva), each) for each in self.deviations.of(plan, step) if bears[each.member]]
        near = _with_demand_joined(sizes)
        changes = [self._switching(plan, violation), self._tap(plan, step), derating and derating[1]]
        factors: list[Factor] = [change for change in changes if change]
        if near and near[0][0] >= _SOLE * sum(size for size, _ in near):
            near = near[:1]
        factors += [factor for _, factor in near]
        if len(factors) == 1:
            return Finding(violation=violation, verdict="named", factors=factors)
        return Finding(violation=violation, verdict="open" if violation.kind == "no_power_flow" else "loop")

    def _cut_off(self, violation: Violation) -> Finding:
        """The opened switches, any one of which would bring the supply back; or else all of them."""
        switched = self.record.at(violation.step, "switch")
        opened = [event for event in switched if not event.spec.closed]
        needed = [
            event
            for event in opened
            if self.network.topology([each for each in switched if each is not event]).supplies(violation.row)
        ]
        if not needed:
            path = self.network.topology([])
            links = {link for bus in path.path(violation.row) for link in path.feeding(bus)}
            labels = self.run.results.links.branch
            needed = [event for event in opened if any(event.is_on(labels[link]) for link in links)]
        if not needed:
            return Finding(violation=violation, verdict="open")
        factors = [Change(kind="switch", event=event) for event in needed[:_MOST_NAMED]]
        return Finding(violation=violation, verdict="named", factors=factors)
