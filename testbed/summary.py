"""The content of summary.json: each day's figures, and those of the days together."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from controllers.priorities import TOLERANCE_KW
from scenarios.clock import STEP_H
from scenarios.scenario import Scenario
from testbed import settlement
from testbed.day import Day, Stage
from testbed.results import FORMAT
from testbed.versions import versions

Figures = dict[str, Any]
# How the days' values of a figure combine, where that is not their sum.
_COMBINE: dict[str, Callable[[Any], Any]] = {
    "max_loading_percent": np.max,
    "v_max_pu": np.max,
    "v_min_pu": np.min,
    "converged": all,
    "method": max,
    "variant": max,
}


def summarise(scenario: Scenario, days: Sequence[Figures]) -> Figures:
    spec = scenario.spec
    summary = {
        "format": FORMAT,
        "name": spec.name,
        "description": spec.description,
        "date": spec.time.start.isoformat(),
        "days": len(days),
        "timezone": spec.time.timezone,
        "steps": scenario.clock.steps,
        "seed": spec.seed,
        "policy": spec.control.policy,
        "voltage_limits_pu": spec.network.voltage_limits_pu,
        "input_warnings": list(scenario.warnings),
    }
    if spec.control.policy == "robust":
        summary["risk"] = spec.control.risk if any(p.is_uncertain for p in scenario.profiles) else None
    return dict(_plain(summary | _combined("", days) | {"versions": versions()}))


def day_figures(day: Day) -> Figures:
    market, minutes, first = day.scenario.market, [r.minutes for r in day.records], day.records[0].minutes
    assert first.agreement is not None and first.exposed is not None
    control = day.scenario.spec.control
    figures = {
        "phase1": {
            "cost_eur": settlement.planning_cost_eur(day.stages["phase1"], market),
            "rounds": len(first.agreement.rounds),
            "method": "alone" if control.policy == "selfish" else control.phase1.method,
            "converged": first.agreement.converged,
            **_network(day.stages["phase1"]),
        },
        "phase3": {
            "cost_eur": settlement.planning_cost_eur(day.commitment, market),
            "variant": "b" if first.phase3_rounds else "a",
            "passes": first.passes,
            "rounds": first.phase3_rounds,
        },
        "planned": _outcome(day, day.commitment, first.exposed.sum()),
    }
    if (actual := day.stages.get("actual")) is not None:
        exposed = sum(m.exposed is not None and m.exposed[step] for step, m in enumerate(minutes))
        kinds = [{event.kind for event in each.events} for each in minutes[1:]]
        figures["actual"] = _outcome(day, actual, exposed) | {
            "replans": sum("replan" in each.plans for each in minutes),
            "failed_replans": sum("solver_failure" in each for each in kinds),
            "unconverged_replans": sum("not_converged" in each for each in kinds),
            "unsolved_steps": int(np.isnan(actual.exchange_kva).sum()),
        }
    return figures | {"seconds": first.seconds | {"total": day.seconds}}


def _outcome(day: Day, stage: Stage, reduced_margin_steps: int) -> Figures:
    shares, whole = settlement.settle(day, stage), settlement.whole_account(stage, day.commitment)
    bill = {item: sum(share.bill[item] for share in shares) for item in settlement.ITEMS}
    curtailed_kw = sum(u.microgrid.curtailed_kw(u.power_kva.real, u.available_kw).sum() for u in stage.units)
    below_kw = np.maximum(day.scenario.market.min_reserve_kw - stage.reserve_kw, 0)
    return {
        "cost_eur": sum(bill.values()),
        "imbalance_kwh": STEP_H * np.abs(whole.deviation_kw).sum(),
        "reserve_shortfall_kwh": STEP_H * whole.missing_kw.sum(),
        "below_min_reserve_kwh": STEP_H * below_kw.sum(),
        "below_min_reserve_steps": (below_kw > 2 * TOLERANCE_KW).any(axis=0).sum(),
        "curtailed_kwh": STEP_H * curtailed_kw,
        **_network(stage),
        "reduced_margin_steps": reduced_margin_steps,
        "bill_eur": bill,
        "microgrids": {
            share.name: {"cost_eur": sum(share.bill.values()), "alone_eur": share.alone_eur}
            for share in shares[: len(stage.units)]
        },
    }


def _network(stage: Stage) -> Figures:
    return {
        "violation_steps": stage.violated.sum(),
        "max_loading_percent": stage.max_loading_percent.max(),
        "v_min_pu": stage.v_pu.min(),
        "v_max_pu": stage.v_pu.max(),
    }


def _combined(key: str, values: Sequence[Any]) -> Any:
    if isinstance(values[0], dict):
        return {name: _combined(name, [value[name] for value in values]) for name in values[0]}
    return _COMBINE.get(key, sum)(values)


def _plain(value: Any) -> Any:
    """JSON's types. A figure that rests on a power flow without a solution is null, not a guess."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
