"""The content of summary.json: each day's figures, and those of the days together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from controllers.ags.infeasibility import is_breach
from controllers.errors import InfeasibleError, SimulatorError, SolverError, printable
from controllers.priorities import TOLERANCE
from scenarios.clock import STEP_H
from scenarios.errors import InputError
from scenarios.files.document import dotted_key
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from scenarios.plugins.references import extensions, label
from scenarios.scenario import Portfolio, Scenario
from testbed.accounting import settlement
from testbed.accounting.day import Day, Stage
from testbed.accounting.realtime import RealtimeActions
from testbed.accounting.settlement import Settled, Settlement
from testbed.results import FORMAT
from testbed.switches import stored_switches
from testbed.versions import METHOD_REVISION, versions

Figures = dict[str, Any]
_CENTRAL = "central_cost_eur", "lower_bound_eur"
# How the days' values of a figure combine, where that is not their sum.
_COMBINE: dict[str, Callable[[Any], Any]] = {
    "max_loading_percent": np.max,
    "v_max_pu": np.max,
    "v_min_pu": np.min,
    "base_kw": np.max,
    "converged": all,
    "disturbed": any,
    "heuristic": any,
    "method": max,
    "variant": max,
}


def summarise(
    scenario: Scenario, days: Sequence[Figures], stopped_by: str | None = None, simulated_steps: int = 0
) -> Figures:
    spec = scenario.spec
    head = identity(scenario, spec.seed) | {
        "policy": spec.control.policy,
        "control": stored_switches(spec.control),
        "method_revision": METHOD_REVISION,
        "voltage_limits_pu": spec.network.voltage_limits_pu,
        "served": [microgrid.name for microgrid in scenario.microgrids if microgrid.is_served],
    }
    if spec.network.oltc is not None:
        head["taps"] = asdict(scenario.network.taps) | {
            "transformers": list(scenario.network.taps.transformers)
        }
    if spec.control.switches.uses_margins:
        uncertain = head["served"] or any(profile.is_uncertain for profile in scenario.profiles)
        head["risk"] = spec.control.risk if uncertain else None
    totals = {} if stopped_by else combined(days)
    phase1 = totals.get("phase1")
    if phase1 and phase1["heuristic"]:
        gap_eur = phase1["cost_eur"] - phase1["central_cost_eur"]
        size_eur = abs(phase1["central_cost_eur"])
        phase1["gap_percent"] = 100 * gap_eur / size_eur if size_eur else np.nan
    elif phase1:  # nothing was solved centrally
        totals["phase1"] = {key: value for key, value in phase1.items() if key not in _CENTRAL}
    return completed(head, totals, stopped_by, simulated_steps)


def identity(portfolio: Portfolio, seed: int) -> Figures:
    """What was run."""
    spec = portfolio.spec
    plugins = extensions(spec)
    switches = portfolio.spec.control.switches if isinstance(portfolio, Scenario) else None
    if switches is None or not switches.is_plugin:
        plugins.pop(("plugins", "policy"), None)  # it is named, but not used
    if switches is None or switches.realtime != "custom":
        plugins.pop(("plugins", "realtime"), None)
    return {
        "format": FORMAT,
        "name": spec.name,
        "description": spec.description,
        "date": spec.time.start.isoformat(),
        "days": len(portfolio.clock.days),
        "timezone": spec.time.timezone,
        "steps": portfolio.clock.steps,
        "seed": seed,
        "plugins": {dotted_key(key): label(extension) for key, extension in plugins.items()},
        "input_warnings": list(portfolio.warnings),
    }


def completed(head: Figures, totals: Figures, stopped_by: str | None, simulated_steps: int) -> Figures:
    """A run that stopped has no totals, which could be taken for those of the whole."""
    end = {"stopped": {"cause": stopped_by, "steps": simulated_steps}} if stopped_by else totals
    return dict(_plain(head | {"complete": not stopped_by} | end | {"versions": versions()}))


def cause_of(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "it was interrupted"
    known = isinstance(error, SimulatorError | SolverError | InfeasibleError | InputError)
    return printable(error if known else f"{type(error).__name__}: {error}").removesuffix(".")


def day_figures(day: Day, settled: Settled) -> Figures:
    records = [record.ags for record in day.records]
    first = records[0]
    assert first.exposed is not None
    agreement = day.agreement
    control = day.scenario.spec.control
    is_exact = not agreement.has_binary_decisions and agreement.nodal is None
    was_relaxed = (
        control.switches.coordinated
        and not control.switches.perfect_foresight
        and any(is_breach(event) for event in first.events)
    )
    cost_eur = _planning_cost_eur(day, day.stages["phase1"])
    figures = {
        "phase1": {
            "cost_eur": cost_eur,
            "heuristic": agreement.has_binary_decisions,
            **dict.fromkeys(_CENTRAL, cost_eur if is_exact else np.nan),
            "rounds": len(agreement.rounds),
            "method": control.phase1.method if control.switches.coordinated else "alone",
            "converged": agreement.converged,
            "capped_price_steps": 0 if agreement.nodal is None else agreement.nodal.is_capped.sum(),
            "scarce_reserve_steps": _scarce_reserve_steps(day),
            **_network(day.stages["phase1"]),
        },
        "phase3": {
            "cost_eur": _planning_cost_eur(day, day.commitment),
            "variant": "b" if first.phase3_rounds else "a",
            "passes": first.passes,
            "rounds": first.phase3_rounds,
            "absent": len(first.absent),
            "disturbed": bool(first.absent) or day.event_schedule.known_at_midnight or was_relaxed,
        },
        "base_kw": day.base_kw,
        "messages": combined([asdict(record.traffic) for record in day.records]),
        "planned": _outcome(day, day.commitment, settled["phase3"], first.exposed.sum()),
    }
    if day.simulated:
        actual = day.stages["actual"]
        exposed = sum(each.exposed is not None and each.exposed[step] for step, each in enumerate(records))
        kinds = [{event.kind for event in each.events} for each in records[1:]]
        outcome = _outcome(day, actual, settled["actual"], exposed)
        price_effect_eur = settlement.price_effect_eur(day, settled["actual"])
        figures["actual"] = outcome | {
            "cost_at_expected_prices_eur": outcome["cost_eur"] - price_effect_eur,
            **_severity(day, actual),
            "replans": sum("replan" in each.plans for each in records),
            "failed_replans": sum("solver_failure" in each for each in kinds),
            "unconverged_replans": sum("not_converged" in each for each in kinds),
            "capped_replans": sum("price_cap" in each for each in kinds),
            "partial_replans": sum("no_answer" in each for each in kinds),
            "unsupplied_steps": (actual.v_pu == 0).any(axis=0).sum(),
            "unsolved_steps": int(np.isnan(actual.exchange_kva).sum()),
            **_realtime(actual),
        }
    return figures | {"seconds": first.seconds | {"total": day.seconds}}


def _scarce_reserve_steps(day: Day) -> int:
    """The steps that meet a minimum reserve only at a premium above the day's dearest energy price."""
    market = day.scenario.market
    dearest = max(np.abs(market.buy_price).max(), np.abs(market.sell_price).max(), market.price_scale)
    is_met = day.stages["phase1"].reserve_kw >= market.min_reserve_kw - 2 * TOLERANCE * day.base_kw
    return int((is_met & (day.reserve_prices - market.reserve_price > dearest)).any(axis=0).sum())


def _planning_cost_eur(day: Day, stage: Stage) -> float:
    export_kw = stage.member_kva.real.sum(axis=0)
    return settlement.planning_cost_eur(
        stage.units, export_kw, stage.reserve_kw, day.scenario.planning_market
    )


def _unsupplied_kwh(day: Day, stage: Stage) -> float:
    """What the loads would have drawn while they were cut off, and what shiftable ones never got.

    A plan leaves those out altogether.
    """
    if stage is day.commitment:
        return 0.0
    scenario = day.scenario
    is_cut_off = dict(zip(scenario.network.buses, stage.v_pu == 0, strict=True))
    cut_off_kw = [units.demand_kw[is_cut_off[units.microgrid.bus]].sum() for units in stage.units]
    outside_kw = np.array([record.readings[-1].available_kw for record in day.records]).T
    for profile, available_kw in zip(scenario.profiles_of(""), outside_kw, strict=True):
        if not profile.is_plant:
            cut_off_kw.append(-available_kw[is_cut_off[profile.bus]].sum())
    unserved_kwh = sum(units.trajectory.unserved_kwh for units in stage.units)
    return unserved_kwh + STEP_H * float(sum(cut_off_kw))


def _outcome(day: Day, stage: Stage, settled: Settlement, reduced_margin_steps: int) -> Figures:
    members, whole = settled.bills, settled.whole
    bill = {item: sum(member.bill[item] for member in members) for item in settlement.ITEMS}
    amounts = combined([units.amounts for units in stage.units])
    amounts["curtailed_kwh"] += STEP_H * (stage.outside_cut_kw - stage.called_kw[len(stage.units) :]).sum()
    emissions = day.scenario.emissions
    grid_kg = emissions.grid_kg(stage.exchange_kva.real).sum() if emissions.are_counted else np.nan
    mean_kg_per_kwh = emissions.grid_kg_per_kwh.mean() if emissions.are_counted else np.nan
    amounts |= {
        "co2_kg": amounts["co2_kg"] + grid_kg,
        "co2_grid_kg": grid_kg,
        "co2_deferred_kg": amounts["deferred_kwh"] * mean_kg_per_kwh,
    }
    microgrids = members[: len(stage.units)]
    aggregator = members[-1]
    below_kw = np.maximum(stage.min_reserve_kw - stage.reserve_kw, 0)
    below_deliverable_kw = np.maximum(stage.min_reserve_kw - stage.deliverable_kw, 0)
    return {
        "cost_eur": sum(bill.values()),
        "imbalance_kwh": STEP_H * np.abs(whole.deviation_kw).sum(),
        "reserve_shortfall_kwh": STEP_H * whole.missing_kw.sum(),
        "below_min_reserve_kwh": STEP_H * below_kw.sum(),
        "below_min_reserve_steps": (below_kw > 2 * TOLERANCE * day.base_kw).any(axis=0).sum(),
        "undeliverable_kwh": STEP_H * np.maximum(stage.reserve_kw - stage.deliverable_kw, 0).sum(),
        "below_min_deliverable_kwh": STEP_H * below_deliverable_kw.sum(),
        "asked_kwh": STEP_H * np.abs(stage.asked_kw).sum(),
        "undelivered_kwh": STEP_H * np.abs(stage.asked_kw - stage.delivered_kw).sum(),
        "tap_moves": stage.tap_moves,
        **amounts,
        "unsupplied_kwh": _unsupplied_kwh(day, stage),
        **_network(stage),
        "reduced_margin_steps": reduced_margin_steps,
        "congestion_rent_eur": 0.0 - aggregator.included["congestion_rent"],
        "grid_fee_eur": sum(member.included["grid_fee"] for member in members),
        "bill_eur": bill,
        "microgrids": {
            member.name: {"cost_eur": member.cost_eur, "alone_eur": member.alone_eur} for member in microgrids
        },
        "savings_eur": {member.name: member.savings_eur for member in microgrids},
    }


def _realtime(actual: Stage) -> Figures:
    actions = actual.realtime
    violated = actual.violated if actions is None else actions.violated
    totals = (actions or RealtimeActions.empty(len(actual.member_kva))).totals()
    return {"violation_steps_before_control": violated.sum(), **totals}


def _severity(day: Day, stage: Stage) -> Figures:
    """How far the worst branch, and the worst bus with supply, is beyond its limit, summed over time."""
    limits = day.scenario.limits
    overload_percent = limits.overload_percent(stage.loading_percent).max(axis=0)
    undervoltage_pu = limits.undervoltage_pu(stage.v_pu) * (stage.v_pu != 0)
    excess_pu = np.maximum(limits.overvoltage_pu(stage.v_pu), undervoltage_pu).max(axis=0)
    overload_percent[overload_percent <= LOADING_TOLERANCE_PERCENT] = 0
    excess_pu[excess_pu <= VOLTAGE_TOLERANCE_PU] = 0
    return {
        "overload_percent_h": STEP_H * overload_percent.sum(),
        "voltage_excess_percent_h": STEP_H * 100 * excess_pu.sum(),
    }


def _network(stage: Stage) -> Figures:
    return {
        "violation_steps": stage.violated.sum(),
        "max_loading_percent": stage.max_loading_percent.max(),
        "v_min_pu": stage.v_pu.min(),
        "v_max_pu": stage.v_pu.max(),
    }


def combined(values: Sequence[Any], key: str = "") -> Any:
    """The days' figures as one."""
    if isinstance(values[0], dict):
        return {name: combined([value[name] for value in values], name) for name in values[0]}
    return _COMBINE.get(key, sum)(values)


def _plain(value: Any) -> Any:
    """JSON's types. A figure that rests on something unknown is null, not a guess."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
