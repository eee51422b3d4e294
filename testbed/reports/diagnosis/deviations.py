"""Each member's deviation from a plan in one step, split by what brought it about."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Literal

import numpy as np

from scenarios.arrays import Complexes
from scenarios.model.microgrid import LOAD
from testbed.reports.diagnosis.demand import Demand, DemandReason, Demands, Gap
from testbed.reports.diagnosis.plans import Plan, Powers
from testbed.reports.diagnosis.record import Disturbance, Record
from testbed.reports.run_data import RunData

Reason = Literal[
    "error", "trip", "activation", "control", "component", "link", "served", "other", DemandReason
]
_LEAST_SHARE = 1e-5  # of the base power: a smaller deviation is a solver's rounding
_PLANTS = {"solar": "PV", "wind": "wind output"}


@dataclass(frozen=True, kw_only=True)
class Deviation:
    member: int
    subject: str  # as a sentence names it
    reason: Reason
    kva: complex  # what it added to the member's output
    kw: float  # as a sentence gives it. For an error: above the forecast, so more load is positive
    event: Disturbance | None = None  # the one that has a part in it
    event_share: float = 0.0
    is_over: bool = False  # the event had ended, but the forecast still followed it
    demand: Demand | None = None  # of chargers or heat pumps, which may be those of several members


@dataclass(frozen=True, kw_only=True)
class _Source:
    """A load or a plant, which has a forecast."""

    member: int
    unit: int | None  # None outside the microgrids
    subject: str
    kind: str  # `load`, `solar` or `wind`; or `other`, as for a plant of the network's own

    @property
    def sign(self) -> int:
        return -1 if self.kind == "load" else 1


class Deviations:
    def __init__(self, run: RunData, record: Record, day_ahead: Plan, in_force: Plan) -> None:
        self._run = run
        self._record = record
        self._day_ahead = day_ahead
        self._in_force = in_force
        self.actual = Powers.of(run, "actual")
        self._called_kw = run.rows("injections", "actual", "called_kw")
        self._names = list(run.map.feeder.members)
        self._units = list(zip(run.units.microgrid, run.units.unit, strict=True))
        self._demands = Demands(run, self.actual, in_force)
        self._found: dict[tuple[Plan, int], list[Deviation]] = {}

    @cached_property
    def control_kva(self) -> Complexes:
        """What real-time control added to each member's output."""
        run = self._run
        if not len(run.results.realtime_injections):
            return np.zeros_like(self.actual.member_kva)
        return run.by_name("realtime_injections", "dp_kw") + 1j * run.by_name(
            "realtime_injections", "dq_kvar"
        )

    @cached_property
    def sources(self) -> list[_Source]:
        run, scenario = self._run, self._run.scenario
        plants = {(each["name"], ""): each["kind"] for each in scenario.get("renewables", ())}
        for microgrid in scenario["microgrids"]:
            plants |= {(microgrid["name"], each["name"]): each["kind"] for each in microgrid["renewables"]}
        sources = []
        for row, ((name, unit), kind) in enumerate(zip(self._units, run.units.kind, strict=True)):
            if kind not in (LOAD, "renewable"):
                continue
            kind = plants.get((name, unit), "load")
            alike = [key for key, other in plants.items() if key[0] == name and other == kind]
            what = _PLANTS.get(kind, unit) if len(alike) == 1 else unit
            member = self._names.index(name)
            sources.append(_Source(member=member, unit=row, subject=f"{name}'s {what}", kind=kind))
        for member, (name, role) in enumerate(zip(self._names, run.members.role, strict=True)):
            if role != "microgrid":
                kind = "load" if role == "load" else plants.get((name, ""), "other")
                what = "load" if role == "load" else _PLANTS.get(kind, "output")
                sources.append(_Source(member=member, unit=None, subject=f"{name}'s {what}", kind=kind))
        return sources

    def of(self, plan: Plan, step: int) -> list[Deviation]:
        """They add up to each member's whole deviation."""
        if (plan, step) not in self._found:
            least_kva = _LEAST_SHARE * self._run.base_kw
            found = [*self._errors(plan, step), *self._trips(plan, step), *self._orders(step)]
            rest_kva = self.actual.member_kva[:, step] - plan.powers.member_kva[:, step]
            for each in found:
                rest_kva[each.member] -= each.kva
            for each in list(self._demand(plan, step, rest_kva)):
                rest_kva[each.member] -= each.kva
                found.append(each)
            for member in np.flatnonzero(np.abs(rest_kva) > least_kva).tolist():
                found.append(self._rest(plan, step, member, complex(rest_kva[member])))
            self._found[plan, step] = [each for each in found if abs(each.kva) > least_kva]
        return self._found[plan, step]

    def _available_kw(self, powers: Powers, source: _Source, step: int) -> float:
        """Positive for a load too."""
        if source.unit is not None:
            return source.sign * float(powers.available_kw[source.unit, step])
        kw = powers.member_kva[source.member, step].real + powers.cut_kw[source.member, step]
        if powers is self.actual:
            kw -= self._called_kw[source.member, step]
        return source.sign * float(kw)

    def _errors(self, plan: Plan, step: int) -> Iterator[Deviation]:
        planned = plan.powers
        events = self._record.of("cloud", "load_step")
        for source in self.sources:
            actual_kw = self._available_kw(self.actual, source, step)
            forecast_kw = self._available_kw(planned, source, step)
            error_kw = actual_kw - forecast_kw
            if np.isnan(error_kw) or error_kw == 0:
                continue
            if source.unit is None:
                set_kva = planned.member_kva[source.member, step]
                real_kva = self.actual.member_kva[source.member, step]
            else:
                set_kva, real_kva = (
                    planned.unit_kva[source.unit, step],
                    self.actual.unit_kva[source.unit, step],
                )
            kva = complex(source.sign * error_kw)
            if source.kind == "load" or source.unit is None:
                kva += 1j * (real_kva - set_kva).imag
            if source.kind != "load" and set_kva.real < forecast_kw - _LEAST_SHARE * self._run.base_kw:
                kva = complex(min(actual_kw - set_kva.real, 0), kva.imag)  # a curtailed set-point is a cap
            error = Deviation(
                member=source.member, subject=source.subject, reason="error", kva=kva, kw=error_kw
            )
            yield self._with_event(error, source, plan, step) if events else error

    def _with_event(self, error: Deviation, source: _Source, plan: Plan, step: int) -> Deviation:
        """With the share of the error that a cloud or a load step accounts for."""
        event, added_kw = self._added(source, step)
        if event is not None:
            return replace(error, event=event, event_share=float(np.clip(added_kw / error.kw, 0, 1)))
        if plan.issued[step] not in plan.replaced:
            return error
        event, added_kw = self._added(source, plan.issued[step] - 1)  # the re-plan's last measurement
        followed_kw = self._available_kw(plan.powers, source, step)
        followed_kw -= self._available_kw(self._day_ahead.powers, source, step)
        if event is None or np.isnan(followed_kw):
            return error
        share = np.clip(min(-added_kw / error.kw, -followed_kw / error.kw), 0, 1)
        return replace(error, event=event, event_share=float(share), is_over=True)

    def _added(self, source: _Source, step: int) -> tuple[Disturbance | None, float]:
        """The first of the events that bear on a load or plant, and the kW that they add together."""
        events = [
            each for each in self._record.at(step, "cloud", "load_step") if self._hits(each, source, step)
        ]
        if not events:
            return None, 0.0
        actual_kw = self._available_kw(self.actual, source, step)
        factor = prod(each.spec.factor for each in events if each.spec.factor is not None)
        if factor == 0:
            return events[0], actual_kw - np.nan_to_num(
                self._available_kw(self._day_ahead.powers, source, step)
            )
        return events[0], actual_kw - (actual_kw - sum(each.spec.kw or 0.0 for each in events)) / factor

    def _hits(self, event: Disturbance, source: _Source, step: int) -> bool:
        spec = event.spec
        if spec.members is not None and self._names[source.member] not in spec.members:
            return False
        if spec.kind == "load_step":
            return source.kind == "load"
        if source.kind != "other" or source.unit is not None:
            return source.kind == "solar"
        # The tables do not say whether a plant of the network's own is solar: see if it fell with the cloud.
        first = event.began(step)
        before, after = (self._share_of_forecast(source, each) for each in (first - 1, first))
        return abs(after - before * (spec.factor or 0.0)) < abs(after - before) / 2

    def _share_of_forecast(self, source: _Source, step: int) -> float:
        forecast_kw = self._available_kw(self._day_ahead.powers, source, step)
        return (
            self._available_kw(self.actual, source, step) / forecast_kw if step >= 0 and forecast_kw else 1.0
        )

    def _trips(self, plan: Plan, step: int) -> Iterator[Deviation]:
        """A unit stays off after its trip, until a plan learns that it is back."""
        events = [*self._record.at(self._in_force.issued[step] - 1, "trip"), *self._record.at(step, "trip")]
        tripped = {(str(each.spec.microgrid), str(each.spec.unit)): each for each in events}
        for (name, unit), event in tripped.items():
            row = self._units.index((name, unit))
            kva = -complex(plan.powers.unit_kva[row, step])
            if not np.isnan(kva) and self.actual.unit_kva[row, step] == 0:
                yield Deviation(
                    member=self._names.index(name),
                    subject=f"{name}'s {unit}",
                    reason="trip",
                    kva=kva,
                    kw=kva.real,
                    event=event,
                    event_share=1.0,
                )

    def _orders(self, step: int) -> Iterator[Deviation]:
        """Reserve activation and real-time control."""
        called_kw, control_kva = self._called_kw[:, step], self.control_kva[:, step]
        for member in np.flatnonzero(called_kw).tolist():
            kw = float(called_kw[member])
            yield Deviation(member=member, subject=self._names[member], reason="activation", kva=kw, kw=kw)
        for member in np.flatnonzero(control_kva).tolist():
            kva = complex(control_kva[member])
            if called_kw[member]:  # a correction may be counted in the activation too
                kva = 1j * kva.imag
            # A component's gap is counted as a part of the move.
            reason: Reason = "other" if self._real_units(member) else "control"
            yield Deviation(member=member, subject=self._names[member], reason=reason, kva=kva, kw=kva.real)

    def _demand(self, plan: Plan, step: int, rest_kva: Complexes) -> Iterator[Deviation]:
        """The chargers and heat pumps. `rest_kva` is what forecast errors, trips and orders leave over."""
        tripped = {each.subject for each in self._trips(plan, step)}
        by_member: dict[int, list[tuple[str, Gap]]] = {}
        for gap in self._demands.gaps(plan, step):
            name, unit = self._units[gap.row]
            if (subject := f"{name}'s {unit}") not in tripped:
                by_member.setdefault(self._names.index(name), []).append((subject, gap))
        for member, gaps in by_member.items():
            real_units = self._real_units(member)
            gaps = [(subject, gap) for subject, gap in gaps if gap.row not in real_units]
            share = 1.0
            if self._called_kw[member, step] or self.control_kva[member, step].real:
                # The tables do not say which unit filled an order, so these share what is left over.
                rest_kw = rest_kva[member].real
                gaps = [(subject, gap) for subject, gap in gaps if gap.kva.real * rest_kw > 0]
                share = min(rest_kw / sum(gap.kva.real for _, gap in gaps), 1) if gaps else 0
            for subject, gap in gaps:
                kva = share * gap.kva
                yield Deviation(
                    member=member, subject=subject, reason=gap.reason, kva=kva, kw=kva.real, demand=gap.demand
                )

    def _rest(self, plan: Plan, step: int, member: int, kva: complex) -> Deviation:
        name = self._names[member]
        rest = Deviation(member=member, subject=name, reason="other", kva=kva, kw=kva.real)
        if name in self._record.silent(plan.issued[step]):
            return replace(rest, reason="link")
        if name in self._run.summary["served"]:
            return replace(rest, reason="served")
        if plan is self._day_ahead:
            return rest  # the set-points in force were others
        for row in self._real_units(member):
            gap_kva = self.actual.unit_kva[row, step] - plan.powers.unit_kva[row, step]
            if abs(gap_kva - kva) < abs(kva) / 2:
                subject = f"{name}'s {self._units[row][1]}"
                return replace(rest, subject=subject, reason="component", kw=float(gap_kva.real))
        return rest

    def _real_units(self, member: int) -> list[int]:
        """The rows of a microgrid's units whose power a component gives."""
        connections = self._run.results.connections
        if not len(connections):
            return []
        inputs = connections[connections.target_kind == "testbed"]
        ports = set(inputs.target + "." + inputs.target_variable)
        return [
            row
            for row, (name, unit) in enumerate(self._units)
            if name == self._names[member] and {f"{name}.{unit}.p_kw", f"{name}.{unit}.q_kvar"} & ports
        ]

    def moved_kva(self, plan: Plan, step: int) -> Complexes:
        """What the re-plan of this step changed in each member's output, apart from its forecast."""
        old, new = plan.replaced[step], plan.powers.column(step)
        moved_kva = new.member_kva - old.member_kva
        for (name, _), kva in zip(self._units, self._demands.forecast_kva(old, new), strict=True):
            moved_kva[self._names.index(name)] -= kva
        for source in self.sources:
            if source.unit is None:
                moved_kva[source.member] = old.cut_kw[source.member] - new.cut_kw[source.member]
            elif source.kind == "load":
                moved_kva[source.member] -= new.available_kw[source.unit] - old.available_kw[source.unit]
                moved_kva[source.member] -= 1j * (new.unit_kva[source.unit] - old.unit_kva[source.unit]).imag
            else:
                moved_kva[source.member] -= new.available_kw[source.unit] - old.available_kw[source.unit]
        return moved_kva
