import numpy as np
import pytest

import testbed
from controllers.errors import SolverError
from controllers.mgcc import tracking
from tests import cases
from tests.cases import (
    BATTERY,
    GENERATOR,
    LASTING,
    actual,
    column,
    load,
    microgrid,
    slow,
    solar,
    tiny,
    two_buses,
    window,
)


def replanned(results):
    return set(results.events[results.events.stage == "replan"].kind)


def assert_reality_is_the_plan(results):
    assert results.summary["actual"]["replans"] == 23
    assert results.summary["actual"]["imbalance_kwh"] < 1
    assert results.summary["actual"]["reserve_shortfall_kwh"] < 5
    planned, simulated = (column(results.units, "p_kw", stage=stage) for stage in ("phase3", "actual"))
    assert np.abs(simulated - planned).max() < 1


@pytest.mark.parametrize("name", ["ieee13", slow("ieee37")])
@pytest.mark.parametrize("std", [0, 1e-5], ids=["no-error", "solved-afresh"])
def test_without_error_reality_is_the_plan(name, std):
    """The least error makes every MGCC solve again, so the plan must be a true fixed point."""
    assert_reality_is_the_plan(testbed.run(name, overrides={"forecast_error": {"load": {"std": std}}}))


def test_a_commitment_that_rests_on_curtailment_is_kept(tmp_path):
    sites = [microgrid(renewables=[solar(window(40, 60, 300))]), microgrid("B", generators=[GENERATOR])]
    results = testbed.run(tiny(tmp_path, two_buses(300), microgrids=sites))
    assert actual(results, "pv")[40:60] == pytest.approx(250, abs=0.05)
    assert_reality_is_the_plan(results)


@pytest.mark.slow
def test_replanning_removes_most_of_the_overload():
    def overload(policy):
        grid = testbed.run(cases.quiet_offices(), policy=policy).grid
        return np.maximum(column(grid, "max_loading_percent", stage="actual") - 100, 0).sum()

    open_loop = overload("open_loop")
    assert open_loop == pytest.approx(47, abs=1)
    assert overload("replan") <= 0.3 * open_loop


def test_a_microgrid_covers_its_own_error_from_the_next_replan(tmp_path):
    site = microgrid(generators=[GENERATOR], load=load(20, window(9, 96, 50, 20)))
    outside = [{"name": "L", "bus": "site", **load(10, 15)}]
    results = testbed.run(tiny(tmp_path, microgrids=[site], loads=outside, forecast_error=LASTING))
    assert actual(results, "gen") == pytest.approx(window(12, 96, 130, 100), abs=0.01)
    assert results.summary["actual"]["imbalance_kwh"] == pytest.approx((3 * 30 + 96 * 5) / 4, abs=0.05)


def test_the_replan_interval_is_kept(tmp_path):
    replans = testbed.run(tiny(tmp_path, control={"replan_every_min": 450})).replans
    assert list(replans.issued.drop_duplicates().dt.strftime("%H:%M")) == ["07:30", "15:00", "22:30"]


def test_sun_is_not_curtailed_to_hold_a_commitment(tmp_path):
    site = microgrid(renewables=[solar(100, 160)], batteries=[BATTERY], output_limits_kw=[-500, 500])
    results = testbed.run(tiny(tmp_path, microgrids=[site], forecast_error=LASTING))
    assert actual(results, "pv") == pytest.approx(160)
    assert replanned(results) == {"committed_output"}
    assert actual(results, "battery", "soc_end_percent")[-1] == pytest.approx(50, abs=0.01)


def test_sun_is_curtailed_for_an_output_limit(tmp_path):
    site = microgrid(renewables=[solar(100, 160)], output_limits_kw=[0, 130])
    results = testbed.run(tiny(tmp_path, microgrids=[site], forecast_error=LASTING))
    assert actual(results, "pv") == pytest.approx(window(4, 96, 130, 160), abs=0.01)
    assert actual(results, "pv", "available_kw") == pytest.approx(160)


@pytest.mark.parametrize(("new_load_kw", "pv_kw"), [(80, 250), (20, 220)])
def test_curtailment_eases_when_the_network_has_room(tmp_path, new_load_kw, pv_kw):
    outside = [{"name": "L", "bus": "site", **load(0, window(47, 96, new_load_kw))}]
    sites = [microgrid(renewables=[solar(250)])]
    results = testbed.run(
        tiny(tmp_path, two_buses(200), microgrids=sites, loads=outside, forecast_error=LASTING)
    )
    assert actual(results, "pv") == pytest.approx(window(48, 96, pv_kw, 200), abs=0.05)


def test_curtailment_eases_when_a_neighbour_loses_its_sun(tmp_path):
    sites = [
        microgrid(renewables=[solar(150)]),
        microgrid("B", renewables=[solar(150, window(47, 96, 70, 150))]),
    ]
    results = testbed.run(tiny(tmp_path, two_buses(200), microgrids=sites, forecast_error=LASTING))
    assert actual(results, "pv", microgrid="A") == pytest.approx(window(48, 96, 130, 100), abs=0.05)


def test_commitment_gives_way_to_minimum_reserve(tmp_path):
    # Holding the commitment takes 160 kW, but 70 kW of reserve leave only 130.
    site = microgrid(generators=[GENERATOR], load=load(0, 60))
    results = testbed.run(
        tiny(tmp_path, market={"min_reserve_up_kw": 70}, microgrids=[site], forecast_error=LASTING)
    )
    assert np.all((actual(results, "gen")[4:] <= 130.05) & (actual(results, "gen")[4:] > 129))
    assert replanned(results) == {"committed_output"}


def test_end_charge_gives_way_to_minimum_reserve(tmp_path):
    # The sun fails, so 15 kW of down reserve in the last hour needs a 10 kW battery to discharge 5 kW.
    # The first re-plan that sees it is at the start of that hour.
    site = microgrid(batteries=[BATTERY | {"p_max_kw": 10}], renewables=[solar(50, window(91, 96, 0, 50))])
    market = {"min_reserve_down_kw": window(92, 96, 15)}
    results = testbed.run(tiny(tmp_path, market=market, microgrids=[site], forecast_error=LASTING))
    assert results.summary["actual"]["below_min_reserve_kwh"] < 0.05
    assert column(results.events, "amount", stage="replan", kind="end_charge") == pytest.approx(
        [-5], abs=0.75
    )


def test_reserve_that_cannot_be_had_is_recorded(tmp_path):
    site = microgrid(generators=[GENERATOR], renewables=[solar(100, window(79, 96, 0, 100))])
    market = {"min_reserve_down_kw": 230}
    results = testbed.run(tiny(tmp_path, market=market, microgrids=[site], forecast_error=LASTING))
    assert actual(results, "gen")[80:] == pytest.approx(200, abs=0.05)
    assert column(results.events, "amount", stage="replan", kind="min_reserve_down") == pytest.approx(
        [30] * 4, abs=0.05
    )


@pytest.mark.parametrize(("demand_kw", "gen_kw", "overload"), [(280, 180, 0), (330, 200, 30)])
def test_minimum_reserve_gives_way_to_the_network(tmp_path, demand_kw, gen_kw, overload):
    outside = [{"name": "L", "bus": "site", **load(100, window(79, 96, demand_kw, 100))}]
    scenario = tiny(
        tmp_path, two_buses(100), {"min_reserve_up_kw": 50}, loads=outside, forecast_error=LASTING
    )
    results = testbed.run(scenario)
    assert actual(results, "gen")[80:] == pytest.approx(gen_kw, abs=0.05)
    assert column(results.grid, "max_loading_percent", stage="actual")[80:] == pytest.approx(
        100 + overload, abs=0.05
    )
    assert column(results.events, "amount", stage="replan", kind="min_reserve_up") == pytest.approx(
        gen_kw - 150, abs=0.05
    )
    assert ("loading" in replanned(results)) == bool(overload)


@pytest.mark.parametrize(("helped", "end_percent"), [(False, 25), (True, 50)])
def test_end_charge_gives_way_to_the_network_only_if_nobody_else_can_help(tmp_path, helped, end_percent):
    # 10 kW too much in the last hour is a quarter of the battery, with no time left to win it back.
    outside = [{"name": "L", "bus": "site", **load(0, window(91, 96, 110 + 100 * helped))}]
    sites = [microgrid(batteries=[BATTERY])] + [microgrid("B", generators=[GENERATOR])] * helped
    results = testbed.run(
        tiny(tmp_path, two_buses(100.5), microgrids=sites, loads=outside, forecast_error=LASTING)
    )
    assert column(results.grid, "max_loading_percent", stage="actual")[92:].max() < 100.1
    assert actual(results, "battery", "soc_end_percent")[-1] == pytest.approx(end_percent, abs=1.3)


def test_the_last_plan_stays_in_force_when_a_solver_fails(tmp_path, monkeypatch):
    build = tracking.TrackingProblem.__init__

    def fail_late(self, inputs, request, *more):
        if len(request.order.target_kw) <= 48 and inputs.microgrid.name == "B":
            raise SolverError("out of luck")
        build(self, inputs, request, *more)

    monkeypatch.setattr(tracking.TrackingProblem, "__init__", fail_late)
    sites = [microgrid(name, generators=[GENERATOR], load=load(20, window(46, 96, 70, 30))) for name in "AB"]
    with pytest.warns(RuntimeWarning, match="12 re-plans failed"):
        results = testbed.run(tiny(tmp_path, microgrids=sites, forecast_error=LASTING))
    for name in "AB":
        assert actual(results, "gen", microgrid=name)[4:] == pytest.approx(110, abs=0.01)
    assert "MGCC of B failed: out of luck" in column(results.events, "detail", kind="solver_failure")[0]


def test_a_commitment_does_not_use_up_reactive_power_that_the_network_needs(tmp_path):
    # Covering 20 kW more load would take the generator from 60 kW to its 80 kVA.
    generator = GENERATOR | {"p_max_kw": 80, "s_max_kva": 80, "cost": {"a": 0.001, "b": 0.09, "c": 0}}
    site = microgrid(generators=[generator], load={"forecast_kw": 110, "actual_kw": 130, "power_factor": 0.8})
    keys = {"microgrids": [site], "forecast_error": LASTING, "control": {"replan_every_min": 720}}
    results = testbed.run(tiny(tmp_path, two_buses(100), **keys))
    assert results.summary["actual"]["violation_steps"] == 0
    assert actual(results, "gen")[48:].min() > 70


def test_a_battery_keeps_energy_back_for_a_foreseen_overload(tmp_path):
    # It is committed to sell all it has from 15:00 to 17:00, but is needed for 10 kW at 18:00.
    price = window(60, 68, 0.5, 0.1)
    market = {"buy_price": price, "sell_price": price}
    forecast_kw = np.array(window(72, 76, 95, 40))
    outside = [
        {
            "name": "L",
            "bus": "site",
            **load(forecast_kw.tolist(), (forecast_kw + window(47, 96, 15)).tolist()),
        }
    ]
    site = microgrid(batteries=[BATTERY | {"p_max_kw": 40, "soc_initial_percent": 0}])
    keys = {"microgrids": [site], "loads": outside, "forecast_error": LASTING}
    results = testbed.run(tiny(tmp_path, two_buses(100), market, **keys))
    assert column(results.units, "soc_percent", stage="phase3")[72] < 1
    assert actual(results, "battery")[72:76] == pytest.approx(10, abs=0.05)
    assert results.summary["actual"]["violation_steps"] == 0


def test_a_hopeless_step_does_not_make_charge_give_way_in_another(tmp_path):
    forecast_kw = np.array(window(95, 96, 180)) + window(50, 51, 290)
    outside = [{"name": "L", "bus": "site", **load(forecast_kw.tolist(), (forecast_kw + 50).tolist())}]
    sites = [microgrid(batteries=[BATTERY]), microgrid("B", generators=[GENERATOR])]
    keys = {
        "microgrids": sites,
        "loads": outside,
        "forecast_error": LASTING,
        "control": {"replan_every_min": 600},
    }
    assert replanned(testbed.run(tiny(tmp_path, two_buses(100.5), **keys))) == {"loading", "committed_output"}
