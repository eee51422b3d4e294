"""The content of summary.json."""

import math
import platform
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from scenarios.clock import STEP_H
from scenarios.scenario import Scenario
from simulators.recorder import StepRecord
from testbed import settlement
from testbed.day import Stage
from testbed.results import FORMAT

_LIBRARIES = ("microgrid-testbed", "mosaik", "pandapower", "cvxpy", "clarabel", "numpy", "scipy", "pandas")


def summarise(
    scenario: Scenario, records: Sequence[StepRecord], stages: dict[str, Stage], total_seconds: float
) -> dict[str, Any]:
    spec, minutes, commitment = scenario.spec, records[0].minutes, stages["phase3"]
    assert minutes.agreement is not None
    summary: dict[str, Any] = {
        "format": FORMAT,
        "name": spec.name,
        "date": spec.time.start.isoformat(),
        "timezone": spec.time.timezone,
        "steps": scenario.clock.steps,
        "seed": spec.seed,
        "voltage_limits_pu": spec.network.voltage_limits_pu,
        "phase1": {
            "cost_eur": settlement.planning_cost_eur(stages["phase1"], scenario.market),
            "rounds": len(minutes.agreement.rounds),
            "method": spec.control.phase1.method,
            "converged": minutes.agreement.converged,
            **_network(stages["phase1"]),
        },
        "phase3": {
            "cost_eur": settlement.planning_cost_eur(commitment, scenario.market),
            "variant": "b" if minutes.phase3_rounds else "a",
            "passes": minutes.passes,
            "rounds": minutes.phase3_rounds,
        },
        "planned": _outcome(scenario, commitment, commitment),
    }
    if "actual" in stages:
        summary["policy"] = spec.control.policy
        summary["actual"] = _outcome(scenario, stages["actual"], commitment) | {
            "replans": sum("replan" in record.minutes.plans for record in records),
            "failed_replans": sum(
                e.kind == "solver_failure" for record in records for e in record.minutes.events
            ),
            "unsolved_steps": int(np.isnan(stages["actual"].exchange_kva).sum()),
        }
    summary["seconds"] = minutes.seconds | {"total": total_seconds}
    summary["versions"] = {"python": platform.python_version()} | {
        name: _version(name) for name in _LIBRARIES
    }
    return dict(_plain(summary))


def _outcome(scenario: Scenario, stage: Stage, commitment: Stage) -> dict[str, Any]:
    bill = settlement.bill_eur(stage, commitment, scenario.market, scenario.imbalance)
    curtailed_kw = sum(u.microgrid.curtailed_kw(u.power_kva.real, u.available_kw).sum() for u in stage.units)
    return {
        "cost_eur": sum(bill.values()),
        "imbalance_kwh": STEP_H * np.abs(settlement.deviation_kw(stage, commitment)).sum(),
        "reserve_shortfall_kwh": STEP_H * settlement.missing_reserve_kw(stage, commitment).sum(),
        "below_min_reserve_kwh": STEP_H
        * np.maximum(scenario.market.min_reserve_kw - stage.reserve_kw, 0).sum(),
        "curtailed_kwh": STEP_H * curtailed_kw,
        **_network(stage),
        "bill_eur": bill,
    }


def _network(stage: Stage) -> dict[str, Any]:
    return {
        "violation_steps": stage.violated.sum(),
        "max_loading_percent": stage.max_loading_percent.max(),
        "v_min_pu": stage.v_pu.min(),
        "v_max_pu": stage.v_pu.max(),
    }


def _plain(value: Any) -> Any:
    """JSON's types. A figure that rests on a power flow without a solution is null, not a guess."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:  # run from a source tree
        return "unknown"
