"""Households and megawatts are solved equally well."""

import numpy as np
import pytest

import testbed
from tests import cases
from tests.scaling import scaled_keys, scaled_network

SUN = np.clip(np.sin((np.arange(96) - 24) / 56 * np.pi), 0, None) * (np.arange(96) <= 80)


def drawn_case(seed):
    """A congested feeder behind a transformer, with three microgrids and a minimum reserve that binds."""
    random = np.random.default_rng(seed)
    net = cases.substation(limit_a=random.uniform(17, 22), load_mw=0.1)
    price = 0.12 + 0.06 * np.sin(np.arange(96) / 96 * 4 * np.pi + random.uniform(0, 6))
    microgrids = []
    for name, bus in ("A", "mid"), ("B", "end"), ("C", "end"):
        size = random.uniform(150, 350)
        cost = {"a": random.uniform(2e-4, 1e-3), "b": random.uniform(0.05, 0.1), "c": 0.1}
        generator = {"name": "gen", "p_min_kw": 0.1 * size, "p_max_kw": size, "s_max_kva": 1.2 * size}
        battery = {"name": "battery", "p_max_kw": 0.3 * size, "capacity_kwh": size, "ramp_cost": 1e-3}
        if name == "B":
            battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
            generator["ramp_kw_per_min"] = 0.03 * size
        plant = {"name": "pv", "rated_kw": size, "q_max_kvar": 0.3 * size}
        microgrids.append(
            {
                "name": name,
                "bus": bus,
                "load": {"forecast_kw": (size * random.uniform(0.1, 0.3, 96)).tolist(), "power_factor": 0.95},
                "generators": [generator | {"cost": cost}],
                "batteries": [battery],
                "renewables": [plant | {"forecast_kw": (0.8 * size * SUN).tolist()}],
            }
        )
    keys = {
        "microgrids": microgrids,
        "market": {
            "buy_price": price.tolist(),
            "sell_price": (price - 0.03).tolist(),
            "reserve_up_price": 0.01,
            "reserve_down_price": 0.005,
            "min_reserve_up_kw": 250.0,
            "min_reserve_down_kw": 50.0,
        },
        "network.oltc": {"transformer": "T"} if seed % 2 else {"step_percent": 1.25, "max_percent": 2.5},
        "network.voltage_limits_pu": [0.95, 1.05],
        "control": {"replan_every_min": 360, "phase2": {"tap_weight": 100.0}},
        "forecast_error": {"load": {"std": 0.2}, "renewable": {"std": 0.2}},
    }
    return net, keys


def at_size(folder, seed, s, verb, policy):
    net, keys = drawn_case(seed)
    scenario = cases.tiny(folder, scaled_network(net, s))
    return verb(scenario, overrides=scaled_keys(keys, s) | {"control.policy": policy})


def power_miss(results, scaled, s, name):
    """The largest difference in any unit's power, over the largest active power."""
    return (scaled.units[name] / s - results.units[name]).abs().max() / results.units.p_kw.abs().max()


@pytest.mark.parametrize(
    ("seed", "policy"),
    [(0, "replan"), cases.slow(1, "replan"), cases.slow(2, "robust"), cases.slow(3, "mpc")],
)
def test_planned_powers_and_costs_scale_with_the_case(tmp_path, seed, policy):
    results = at_size(tmp_path, seed, 1, testbed.plan, policy)
    assert results.summary["planned"]["max_loading_percent"] > 90  # so the network bears on the plan
    for s in 100, 0.01:
        scaled = at_size(tmp_path, seed, s, testbed.plan, policy)
        assert power_miss(results, scaled, s, "p_kw") < 1e-3
        if policy != "mpc":  # nodal pricing values q only by its losses, which near their least hardly tell
            assert power_miss(results, scaled, s, "q_kvar") < 1e-3
        for stage in "phase1", "planned":
            assert scaled.summary[stage]["cost_eur"] == pytest.approx(
                s * results.summary[stage]["cost_eur"], rel=1e-3
            )
        assert list(scaled.grid.tap) == list(results.grid.tap)


@pytest.mark.parametrize("s", [1, 0.001])
def test_missing_reserve_is_counted_at_any_size(tmp_path, s):
    # From the re-plan at 06:00, 170 kW of load behind a 100 kW line leave 130 of the 200 kW as up reserve.
    site = cases.microgrid(generators=[cases.GENERATOR], load=cases.load(0.0, cases.window(20, 96, 170.0)))
    keys = {"microgrids": [site], "market.min_reserve_up_kw": 140.0, "forecast_error": cases.LASTING}
    scenario = cases.tiny(tmp_path, scaled_network(cases.two_buses(100), s))
    outcome = testbed.run(scenario, overrides=scaled_keys(keys, s)).summary["actual"]
    assert outcome["below_min_reserve_steps"] == 72
    assert outcome["below_min_reserve_kwh"] == pytest.approx(72 * 10 / 4 * s, rel=1e-2)
