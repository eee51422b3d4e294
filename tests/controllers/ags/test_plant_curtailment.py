"""`network.curtail_plants`: a line of 300 kW, a generator that wants 100 kW, and two plants outside."""

import numpy as np
import pandapower as pp
import pytest

import testbed
from testbed.reports.run_data import RunData
from tests import cases
from tests.cases import GENERATOR, column, microgrid, tiny, two_buses, window

CURTAIL = {"network.curtail_plants": True, "control.replan_every_min": 360}


def scenario(folder, noon_kw, actual_kw=None, **market):
    """Each plant gives 50 kW, and `noon_kw` in the steps 48 to 51. The generator cannot go below 20 kW."""
    plant = {"bus": "site", "rated_kw": 500, "forecast_kw": window(48, 52, noon_kw, 50.0)}
    plant["actual_kw"] = window(48, 52, actual_kw or noon_kw, 50.0)
    sites = [microgrid(generators=[GENERATOR | {"p_min_kw": 20, "s_max_kva": 200}])]
    plants = [plant | {"name": name} for name in ("east", "west")]
    return tiny(folder, two_buses(300), market, microgrids=sites, renewables=plants)


def noon(results, name, stage="actual"):
    return column(results.injections, "p_kw", stage=stage, name=name)[48:52]


def test_without_the_key_the_message_names_it(tmp_path):
    with pytest.raises(testbed.InfeasibleError, match=r"breaks a limit by itself.*curtail_plants: true"):
        testbed.plan(scenario(tmp_path, 200))
    with pytest.raises(testbed.InfeasibleError) as error:  # only the generator's 20 kW overload the line
        testbed.plan(scenario(tmp_path, 145))
    assert "by itself" not in str(error.value)


def test_plants_are_not_cut_while_the_microgrids_can_help(tmp_path):
    results = testbed.plan(scenario(tmp_path, 120), overrides=CURTAIL)
    assert noon(results, "A", "phase3") == pytest.approx(60, abs=0.1)
    assert results.summary["planned"]["curtailed_kwh"] == 0


@pytest.mark.filterwarnings("ignore:nodal prices rest on their cap")
@pytest.mark.parametrize("policy", ["open_loop", "replan", cases.slow("reschedule"), cases.slow("mpc")])
def test_plants_share_the_cut_that_is_left(tmp_path, policy):
    results = testbed.run(scenario(tmp_path, 200), policy=policy, overrides=CURTAIL)
    for stage, outcome in ("phase3", "planned"), ("actual", "actual"):
        assert noon(results, "A", stage) == pytest.approx(20, abs=0.1)
        assert noon(results, "east", stage) == pytest.approx(140, abs=0.1)
        assert column(results.grid, "reserve_down_kw", stage=stage)[48:52] == pytest.approx(280, abs=0.2)
        assert results.summary[outcome]["curtailed_kwh"] == pytest.approx(120, abs=0.2)
        assert results.summary[outcome]["violation_steps"] == 0
    assert results.summary["actual"]["imbalance_kwh"] < 0.5
    assert set(column(results.events, "element", kind="curtailment", stage="actual")) == {"east", "west"}
    # Alone, a plant would have sold all of its 92 steps at 50 kW and 4 at 200 kW.
    assert column(results.bills, "alone_eur", name="east") == pytest.approx(-0.1 * (92 * 50 + 800) / 4)


@pytest.mark.parametrize(("actual_kw", "kw"), [(260, 140), (100, 100)])
def test_the_cut_is_a_cap(tmp_path, actual_kw, kw):
    results = testbed.run(scenario(tmp_path, 200, actual_kw), policy="open_loop", overrides=CURTAIL)
    assert noon(results, "west") == pytest.approx(kw, abs=0.1)


def test_a_replan_lifts_a_cut_that_is_no_longer_needed(tmp_path):
    changes = CURTAIL | {"control.replan_every_min": 735, "forecast_error": cases.LASTING}
    results = testbed.run(scenario(tmp_path, 200, 100), overrides=changes)
    assert column(results.replan_injections, "p_kw", name="west")[:3] == pytest.approx(100, abs=0.1)


def test_the_minimum_down_reserve_counts_only_what_is_left(tmp_path):
    minimum_kw = window(48, 52, 350.0)
    with pytest.raises(testbed.InfeasibleError):
        testbed.plan(scenario(tmp_path, 200, min_reserve_down_kw=minimum_kw), overrides=CURTAIL)


def test_feedback_control_cuts_plants_last(tmp_path):
    changes = CURTAIL | {"control.realtime": "feedback"}
    results = testbed.run(scenario(tmp_path, 90, 170), policy="open_loop", overrides=changes)
    outcome = results.summary["actual"]
    assert (outcome["violation_steps_before_control"], outcome["violation_steps"]) == (4, 0)
    assert noon(results, "A") == pytest.approx(20, abs=0.1)
    assert noon(results, "east") + noon(results, "west") == pytest.approx(280, abs=0.3)
    bills = results.bills[results.bills.stage == "actual"]
    assert np.sum(bills.cost_eur) == pytest.approx(outcome["cost_eur"])


def sunny_feeder(folder, **network):
    """In two steps, 12 MW raise the voltage of one feeder, while a town lowers that of another."""
    net = cases.substation(load_mw=0.0)
    pp.create_sgen(net, 3, 12, type="PV")
    town = pp.create_bus(net, 20, name="town")
    pp.create_line_from_parameters(net, 1, town, 12, 0.5, 0.4, 10, 0.4, name="to town")
    pp.create_load(net, town, 2, 0.5)
    network |= {"source": "net.json", "voltage_limits_pu": [0.95, 1.05], "curtail_plants": True}
    network["solar_profile"] = window(48, 50, 1.0)
    return tiny(folder, net, network=network, microgrids=[microgrid(generators=[GENERATOR]) | {"bus": "mid"}])


@pytest.mark.parametrize("moves", [{}, {"move_cost": 1}])
def test_the_tap_is_chosen_with_the_cuts(tmp_path, moves):
    # Without the cuts, the tap that comes nearest to the limits leaves the town too low.
    fixed = testbed.plan(sunny_feeder(tmp_path)).summary["planned"]
    path = sunny_feeder(tmp_path, oltc={"transformer": "T"} | moves)
    planned = testbed.plan(path).summary["planned"]
    assert planned["violation_steps"] == 0
    assert 0 < planned["curtailed_kwh"] <= fixed["curtailed_kwh"] * 1.001
    with pytest.raises(testbed.InfeasibleError, match="curtail_plants: true"):
        testbed.plan(path, overrides={"network.curtail_plants": False})


def test_feedback_control_cuts_a_plant_whose_supply_has_just_returned(tmp_path):
    outage = {"kind": "switch", "branch": "far", "closed": False, "at": "11:00", "duration_min": 60}
    changes = {"control.realtime": "feedback", "control.replan_every_min": 360, "events": [outage]}
    results = testbed.run(sunny_feeder(tmp_path), overrides=changes)
    assert column(results.grid, "v_max_pu", stage="actual")[48] == pytest.approx(1.05, abs=2e-4)


def test_the_report_shows_the_weather_and_not_the_cuts(tmp_path):
    activation = {"kind": "activation", "kw": -150, "at": "03:00", "duration_min": 30}
    results = testbed.run(scenario(tmp_path, 200), overrides=CURTAIL | {"events": [activation]})
    assert column(results.injections, "called_kw", stage="actual", name="east").min() < -1
    assert results.replan_injections.cut_kw.max() == pytest.approx(60, abs=0.1)
    assert column(results.injections, "cut_kw", stage="actual", name="east")[48:52] == pytest.approx(
        60, abs=0.1
    )
    assert RunData(results).total_kw("actual", "renewable") == pytest.approx(window(48, 52, 400.0, 100.0))
