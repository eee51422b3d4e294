"""A study's runs as a table."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from scenarios.spec.policies import YARDSTICK
from testbed.studies.design import Design, Run
from testbed.studies.job import Outcome

FIGURES = (
    "cost_eur", "imbalance_kwh", "violation_steps", "reserve_shortfall_kwh", "below_min_reserve_kwh",
    "below_min_reserve_steps", "curtailed_kwh", "max_loading_percent", "v_min_pu", "v_max_pu",
    "reduced_margin_steps", "planned_cost_eur", "fuel_eur", "battery_eur", "energy_eur", "imbalance_eur",
    "reserve_eur", "reserve_penalty_eur", "missing_charge_eur", "replans", "failed_replans",
    "unconverged_replans", "unsolved_steps", "steps", "partial_replans", "unsupplied_kwh",
    "unsupplied_steps", "undeliverable_kwh", "below_min_deliverable_kwh", "asked_kwh", "undelivered_kwh",
    "shed_kwh", "starts", "tap_moves", "shedding_eur", "activation_eur", "tap_eur",
)  # fmt: skip
# A run that was stored before these figures existed had uniform pricing and no real-time control.
_ZERO_IN_OLDER_RUNS = (
    "realtime_steps", "realtime_kwh", "realtime_kvarh", "realtime_tap_moves", "realtime_unresolved_steps",
    "realtime_hunting_steps", "realtime_no_answer_steps", "congestion_rent_eur", "capped_replans",
)  # fmt: skip
# Nor had it chargers, heat pumps or a price of CO2.
_ZERO_WITHOUT_DEVICES = (
    "charging_missing_kwh", "sessions_short", "discomfort_kh", "charging_missing_eur", "discomfort_eur",
    "co2_generators_eur", "co2_import_eur", "deferred_kwh",
)  # fmt: skip
_LATER_FIGURES = (
    "violation_steps_before_control", *_ZERO_IN_OLDER_RUNS, "grid_fee_eur", "overload_percent_h",
    "voltage_excess_percent_h", "cost_at_expected_prices_eur", "messages", *_ZERO_WITHOUT_DEVICES, "co2_kg",
    "co2_grid_kg", "co2_deferred_kg",
)  # fmt: skip
# Most scenarios have none of these, so texts and pages show them only where some run does.
OCCASIONAL = "charging_missing_kwh", "discomfort_kh", "co2_kg"
COMPUTE_TIME = "compute_s"  # only a benchmark has it: a study's table is the same however it is run
_PENDING = Outcome("pending", "not run yet")


class Rows:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._cases = {case.number: case for case in design.cases}
        # A key's column holds numbers only if all its values are numbers.
        self._numeric = {
            key: all(type(case.values[key]) in (int, float) for case in design.cases) for key in design.keys
        }

    def table(self, runs: Iterable[Run], outcomes: Mapping[Run, Outcome]) -> pd.DataFrame:
        head = ["policy", "seed", *self._design.keys, "date", "status"]
        later = _LATER_FIGURES if self._design.suite is None else (*_LATER_FIGURES, COMPUTE_TIME)
        columns = [*head, *FIGURES, "regret_eur", "case", "reason", "warnings", *later]
        table = pd.DataFrame([self._row(run, outcomes) for run in runs], columns=columns)
        return table.astype(dict.fromkeys([*FIGURES, "regret_eur", *later], float))

    def _row(self, run: Run, outcomes: Mapping[Run, Outcome]) -> dict[str, Any]:
        case = self._cases[run.case]
        outcome = outcomes.get(run, _PENDING)
        yardstick = outcomes.get(run._replace(policy=YARDSTICK.name), _PENDING)
        return {
            **run._asdict(),
            **{key: self._shown(key, value) for key, value in case.values.items()},
            **_figures(outcome),
            "date": case.date,
            "status": outcome.status,
            "regret_eur": _regret_eur(outcome, yardstick),
            COMPUTE_TIME: outcome.seconds if outcome.status == "ok" else None,
            "reason": outcome.reason,
            "warnings": " ".join(outcome.warnings),
        }

    def _shown(self, key: str, value: object) -> object:
        if self._numeric[key] or isinstance(value, str):
            return value
        return json.dumps(value, ensure_ascii=False)


def _figures(outcome: Outcome) -> dict[str, float | None]:
    if not outcome.figures:
        return {}
    implied: dict[str, float | None] = dict.fromkeys((*_ZERO_IN_OLDER_RUNS, *_ZERO_WITHOUT_DEVICES), 0.0)
    implied["violation_steps_before_control"] = outcome.figures.get("violation_steps")
    return implied | outcome.figures


def _regret_eur(outcome: Outcome, yardstick: Outcome) -> float | None:
    """A run's cost less that of the same case and seed under perfect foresight, if both are known."""
    cost_eur = outcome.figures.get("cost_eur")
    yardstick_eur = yardstick.figures.get("cost_eur")
    if cost_eur is None or yardstick_eur is None:
        return None
    return cost_eur - yardstick_eur
