"""A winter day of fifty homes, each with a charger and a heat pump, against 96 plain power flows.

python -m benchmarks.homes [POLICY...]
"""

import random
import warnings
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import testbed
from benchmarks.day import timed_run
from benchmarks.measuring import apart, arguments_or, head, peak_mb, row, timed
from scenarios.clock import STEPS_PER_DAY
from scenarios.library import bundled
from scenarios.networks.network import quiet_pandapower

HOMES = 50
_TRANSFORMER_KVA = 250
_SHIFT_DAYS = 1918
_RESERVE = {"market.reserve_up_price": 0.015, "market.reserve_down_price": 0.01}
# How many homes share a controller, and whether reserve is paid.
_LAYOUTS = (10, False), (10, True), (1, False), (1, True)


def _village() -> tuple[pp.pandapowerNet, list[str]]:
    """Kerber's village without its loads and with a smaller transformer, and the buses of its houses."""
    random.seed(0)  # it draws its cables
    net = pandapower.networks.create_kerber_dorfnetz()
    buses = net.bus.name[net.load.bus].tolist()[:HOMES]
    net.load = net.load.iloc[:0]
    net.trafo["sn_mva"] = _TRANSFORMER_KVA / 1e3
    return net, buses


def _dealt_sessions() -> list[pd.DataFrame]:
    """The real sessions. Each goes to the home whose point has been free for longest."""
    table = pd.read_csv(bundled()["neighbourhood"].parent / "trondheim-sessions.csv")
    free_since = [""] * HOMES
    homes = []
    for departure in table.departure_utc:
        homes.append(free_since.index(min(free_since)))
        free_since[homes[-1]] = departure
    return [table[np.equal(homes, home)] for home in range(HOMES)]


def scenario(homes_a_controller: int, pays_reserve: bool) -> testbed.Scenario:
    """The day, the prices and the weather are those of `neighbourhood`. No two buildings are alike."""
    net, buses = _village()
    draws = np.random.default_rng(0)
    microgrids: list[dict[str, Any]] = []
    for home, sessions in enumerate(_dealt_sessions()):
        if home % homes_a_controller == 0:
            demand = {
                "file": "belgium-four-weeks.csv",
                "column": "load_forecast",
                "scale": 0.8 * homes_a_controller,
            }
            load = {"forecast_kw": demand, "power_factor": 0.97}
            microgrids.append(
                {
                    "name": f"From {home + 1}",
                    "bus": buses[home],
                    "load": load,
                    "chargers": [],
                    "heat_pumps": [],
                }
            )
        loss_kw_per_k = draws.uniform(0.15, 0.35)
        heat_pump = {
            "name": f"heat pump {home + 1}",
            "p_max_kw": 15 * loss_kw_per_k,
            "loss_kw_per_k": loss_kw_per_k,
            "capacity_kwh_per_k": draws.uniform(6, 18),
            "comfort_c": [20, 22],
            "initial_c": 21,
            "outdoor_c": {"file": "winter-day.csv", "column": "outdoor", "typical_day": True},
            "cop": {"file": "winter-day.csv", "column": "cop", "typical_day": True},
        }
        microgrids[-1]["heat_pumps"].append(heat_pump)
        microgrids[-1]["chargers"].append(
            {"name": f"car {home + 1}", "p_max_kw": 11, "sessions": _moved(sessions)}
        )
    overrides = {"network": {"source": net, "voltage_limits_pu": [0.9, 1.1]}, "microgrids": microgrids}
    return testbed.load("neighbourhood", overrides=overrides | (_RESERVE if pays_reserve else {}))


def _moved(sessions: pd.DataFrame) -> list[dict[str, object]]:
    shift = pd.Timedelta(days=_SHIFT_DAYS)
    return [
        {
            "arrival": pd.Timestamp(each.arrival_utc) + shift,
            "departure": pd.Timestamp(each.departure_utc) + shift,
            "energy_kwh": each.energy_kwh,
        }
        for each in sessions.itertuples()
    ]


def _power_flows_s(results: testbed.Results) -> float:
    """A plain call of `runpp` for each step, with the microgrids' actual powers."""
    net, _ = _village()
    actual = results.injections[results.injections.stage == "actual"]
    members = len(actual) // STEPS_PER_DAY
    pp.create_sgens(net, [net.bus.index[net.bus.name == bus][0] for bus in actual.bus[:members]], 0.0)
    seconds = 0.0
    for _, step in actual.groupby("time"):
        net.sgen["p_mw"], net.sgen["q_mvar"] = step.p_kw.to_numpy() / 1e3, step.q_kvar.to_numpy() / 1e3
        seconds += timed(lambda: pp.runpp(net, numba=False))
    return seconds


def measure(policy: str, homes_a_controller: int, pays_reserve: bool) -> list[object]:
    warnings.simplefilter("ignore")  # of sessions that need too much, and of limits that are broken
    with quiet_pandapower():
        results, seconds = timed_run(scenario(homes_a_controller, pays_reserve), policy)
        ratio = seconds / _power_flows_s(results)
    actual = results.summary["actual"]
    steps = actual["violation_steps"]
    figures = [actual["max_loading_percent"], actual["charging_missing_kwh"], actual["discomfort_kh"]]
    return [seconds, ratio, peak_mb(), steps, *figures]


def main() -> None:
    titles = "Seconds", "Ratio to 96 `runpp`", "Peak MB", "Violation steps", "Highest loading, %"
    head("Policy", "MGCCs", "Reserve", *titles, "Charging missing, kWh", "Discomfort, K·h")
    for policy in arguments_or("mpc", "replan"):
        for homes_a_controller, pays_reserve in _LAYOUTS:
            labels = f"`{policy}`", HOMES // homes_a_controller, "paid" if pays_reserve else "unpaid"
            row([*labels, *apart(measure, policy, homes_a_controller, pays_reserve)])


if __name__ == "__main__":
    main()
