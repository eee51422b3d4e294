import numpy as np
import pandapower as pp
import pytest
from scipy.stats import norm

import testbed
from simulators.models.power_flow import Grid
from simulators.models.random_draws import RandomStreams
from tests.cases import GENERATOR, column, load, microgrid, solar, tiny, two_buses, window

Z = norm.ppf(0.95)
ROBUST = {"policy": "robust"}


def outside(name, kw, actual_kw=None, bus="site"):
    return {"name": name, "bus": bus, **load(kw, actual_kw)}


def planned(results, unit="gen"):
    return column(results.units, "p_kw", stage="phase3", unit=unit)


@pytest.mark.parametrize(
    ("error", "risk", "margin_kw"),
    [
        ({}, 0.05, Z * np.sqrt(2**2 + 3**2 + 4**2)),
        ({"bias": -0.1}, 0.01, 9 + norm.ppf(0.99) * np.sqrt(2**2 + 3**2 + 4**2)),
        ({"site_correlation": 0.5}, 0.05, Z * np.sqrt(0.5 * (2**2 + 3**2 + 4**2) + 0.5 * 9**2)),
    ],
)
def test_a_line_keeps_the_margin_for_the_risk(tmp_path, error, risk, margin_kw):
    # Against loads of 90 kW the generator would run at 160 kW, where the line takes 50 kW.
    keys = {
        "microgrids": [microgrid(generators=[GENERATOR], load=load(20))],
        "loads": [outside("L", 30), outside("M", 40)],
        "forecast_error": {"load": {"std": 0.1, **error}},
        "control": ROBUST | {"risk": risk},
    }
    scenario = testbed.load(tiny(tmp_path, two_buses(50), {"buy_price": 0.15, "sell_price": 0.13}, **keys))
    gen_kw = planned(testbed.plan(scenario))
    assert gen_kw == pytest.approx(140 - margin_kw, abs=0.02)
    days = (RandomStreams(seed, scenario.clock) for seed in range(600))
    demand_kw = np.array([sum(map(streams.drawn_level, scenario.profiles)) for streams in days])
    assert np.mean(gen_kw - demand_kw > 50) == pytest.approx(risk, abs=3 * np.sqrt(risk / 600 / 3))


def test_shared_errors_add_up_within_a_kind_and_in_squares_between_kinds(tmp_path):
    sites = [
        microgrid(generators=[GENERATOR], load=load(20), renewables=[solar(30)]),
        microgrid("B", renewables=[solar(10)]),
    ]
    shared = {"std": 0.1, "site_correlation": 1}
    keys = {
        "loads": [outside("L", 10)],
        "forecast_error": {"load": shared, "solar": shared},
        "control": ROBUST,
    }
    results = testbed.plan(tiny(tmp_path, two_buses(100), microgrids=sites, **keys))
    output_kw = column(results.grid, "p_kw", stage="phase3")
    assert output_kw == pytest.approx(100 - Z * np.hypot(2 + 1, 3 + 1), abs=0.02)


def test_a_voltage_reaches_its_limit_at_the_quantile(tmp_path):
    net = two_buses(r_ohm=20)
    keys = {
        "microgrids": [microgrid(generators=[GENERATOR | {"p_max_kw": 100, "s_max_kva": 100}])],
        "loads": [{"name": "L", "bus": "site", "forecast_kw": 40, "power_factor": 0.8}],
        "forecast_error": {"load": {"std": 0.1}},
        "control": ROBUST,
    }
    overrides = {"network.voltage_limits_pu": [0.9, 1.004]}
    first = testbed.plan(tiny(tmp_path, net, **keys), overrides=overrides).injections.query(
        "stage == 'phase3'"
    )
    pp.create_sgen(net, 1, first.p_kw.iloc[0] / 1e3, first.q_kvar.iloc[0] / 1e3)
    pp.create_load(net, 1, 0.04, 0.03, scaling=1 - 0.1 * Z)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[1] == pytest.approx(1.004, abs=3e-5)


@pytest.mark.parametrize("method", ["sharing", "central"])
def test_the_minimum_reserves_get_margins(tmp_path, method):
    market = {"min_reserve_up_kw": window(0, 48, 150), "min_reserve_down_kw": window(48, 96, 180)}
    keys = {
        "microgrids": [microgrid(generators=[GENERATOR], load=load(30))],
        "renewables": [{"name": "R", "bus": "site", "rated_kw": 99, "forecast_kw": 40}],
        "forecast_error": {"load": {"std": 0.1}, "renewable": {"std": 0.1}},
        "control": ROBUST | {"phase1": {"method": method}},
    }
    gen_kw = planned(testbed.plan(tiny(tmp_path, market=market, **keys)))
    assert gen_kw == pytest.approx(window(0, 48, 50 - 3 * Z, 140 + 5 * Z), abs=0.05)


def test_a_reserve_margin_gives_way_before_the_minimum(tmp_path):
    site = microgrid(generators=[GENERATOR], load=load(100))
    keys = {"microgrids": [site], "forecast_error": {"load": {"std": 0.1}}, "control": ROBUST}
    with pytest.warns(RuntimeWarning, match="full margins could not be kept in 4 steps"):
        results = testbed.plan(tiny(tmp_path, market={"min_reserve_up_kw": window(8, 12, 195)}, **keys))
    assert planned(results)[8:12] == pytest.approx(0, abs=0.05)
    assert column(results.events, "amount", kind="margin") == pytest.approx([10 * Z - 5], abs=0.05)


def test_a_limit_without_room_takes_no_margin_from_another(tmp_path):
    net = two_buses(60)
    spur = pp.create_bus(net, 10, name="spur")
    pp.create_line_from_parameters(net, 0, spur, 1, 1e-3, 1e-3, 0, 105 / np.sqrt(3) / 1e4, name="spur")
    keys = {
        "loads": [outside("L", 30), outside("M", window(0, 6, 100, 10), bus="spur")],
        "forecast_error": {"load": {"std": 0.1}},
        "control": ROBUST,
    }
    with pytest.warns(RuntimeWarning, match="in 6 steps"):
        results = testbed.plan(tiny(tmp_path, net, **keys))
    assert planned(results) == pytest.approx(90 - 3 * Z, abs=0.02)


def test_margins_grow_with_the_lead_time(tmp_path):
    keys = {
        "loads": [outside("L", 50, actual_kw=30)],
        "forecast_error": {"load": {"std": 0.1, "correlation": 0.9}},
        "control": ROBUST | {"replan_every_min": 1320},
    }
    results = testbed.run(tiny(tmp_path, two_buses(40), **keys))
    fading = 0.9 ** np.arange(1, 9)
    expected_kw = 40 + (50 - 20 * fading) - Z * 5 * np.sqrt(1 - fading**2)
    assert column(results.units, "p_kw", stage="actual")[88:] == pytest.approx(expected_kw, abs=0.02)


def test_without_an_error_model_it_says_that_it_has_no_margins(tmp_path):
    with pytest.warns(RuntimeWarning, match="no forecast_error to take margins from"):
        results = testbed.plan(
            tiny(tmp_path, microgrids=[microgrid(renewables=[solar(50, 60)])], control=ROBUST)
        )
    assert results.summary["risk"] is None


@pytest.mark.slow
def test_the_tight_steps_of_the_second_case_run_the_risk_asked_for():
    """Its day-ahead plan, followed through 100 days in pandapower. Without margins, half would break."""
    # At noon its solar plants are near their rating, which would clip errors and hide too small a margin.
    unclipped = {f"microgrids.MG{k}.renewables.pv.rated_kw": 999 for k in (1, 2, 3)}
    scenario = testbed.load("ieee37", overrides={"control.policy": "robust", **unclipped})
    results, outside = testbed.plan(scenario), scenario.profiles_of("")
    members = [*scenario.microgrids, *outside]
    plan = results.injections.query("stage == 'phase3'")
    planned_kva = (plan.p_kw + 1j * plan.q_kvar).to_numpy().reshape(96, -1)
    cut_kw = column(results.injections, "p_kw", stage="phase1", name="MG1") - planned_kva[:, 0].real
    tight = np.flatnonzero(cut_kw > 1)[::2]
    grid, flows = Grid(scenario.network, [m.bus for m in members]), []
    for streams in (RandomStreams(seed, scenario.clock) for seed in range(100)):
        actual_kva = planned_kva.copy()
        for profile in scenario.profiles:
            at = [member.name for member in members].index(profile.microgrid or profile.name)
            actual_kva[:, at] += profile.kva_per_level * (streams.drawn_level(profile) - profile.forecast)
        flows += grid.book(actual_kva[tight].T, np.zeros_like(tight))
    broken = [flow().loading_percent.max() > 100.1 for flow in flows]
    assert len(tight) >= 4
    assert 0.01 < np.mean(broken) < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 100)
