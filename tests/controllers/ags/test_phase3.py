import numpy as np
import pytest

import testbed
from tests import cases
from tests.cases import BATTERY, GENERATOR, column, load, microgrid, solar, tiny, two_buses, window
from tests.reference import assert_plan_holds


def test_three_microgrids_are_cut_in_the_second_case():
    results = cases.bundled_plan("ieee37")
    for k in range(1, 9):
        before, asked, after = (
            column(results.injections, "p_kw", stage=f"phase{n}", name=f"MG{k}") for n in (1, 2, 3)
        )
        # MG7 and MG8 have only batteries, which must win back in other steps what they were asked for.
        bound = slice(None) if k <= 6 else slice(46, 54)
        assert after[bound] == pytest.approx(asked[bound], abs=0.01)
        assert (before - after).sum() / 4 == pytest.approx(36 if k <= 3 else 0, rel=0.05, abs=1)
        assert (before - after).max() <= 27
    summary = results.summary
    assert summary["phase3"]["variant"] == "b"
    assert 0 < summary["phase3"]["cost_eur"] - summary["phase1"]["cost_eur"] <= 0.13
    assert_plan_holds(testbed.load("ieee37"), results)


def test_reactive_power_is_shared_by_capability(tmp_path):
    # The generator has sqrt(125^2 - 100^2) = 75 kvar and the battery 25.
    # Losses are least with no reactive power on the line.
    generator, battery = GENERATOR | {"p_max_kw": 120, "s_max_kva": 125}, BATTERY | {"q_max_kvar": 25}
    site = microgrid(
        generators=[generator], batteries=[battery], load={"forecast_kw": 80, "power_factor": 0.8}
    )
    units = testbed.plan(tiny(tmp_path, two_buses(r_ohm=1), microgrids=[site])).units
    for unit, q_kvar in ("gen", 45), ("battery", 15), ("load", -60):
        assert column(units, "q_kvar", stage="phase3", unit=unit) == pytest.approx(q_kvar, abs=0.1)


def test_fuel_is_cut_before_sun(tmp_path):
    site = microgrid(generators=[GENERATOR], renewables=[solar([0] * 32 + [150] * 32 + [260] * 32)])
    units = testbed.plan(tiny(tmp_path, two_buses(200), microgrids=[site])).units
    assert column(units, "p_kw", stage="phase3", unit="gen") == pytest.approx(
        np.repeat([100, 50, 0], 32), abs=0.05
    )
    assert column(units, "p_kw", stage="phase3", unit="pv") == pytest.approx(
        np.repeat([0, 150, 200], 32), abs=0.05
    )


@pytest.mark.slow
def test_others_take_over_where_a_small_battery_falls_short():
    battery = BATTERY | {
        "capacity_kwh": 25,
        "p_max_kw": 30,
        "soc_min_percent": 20,
        "soc_max_percent": 80,
        "ramp_cost": 1e-4,
    }
    scenario = cases.with_more_microgrids(
        "ieee37", lambda _: [{"name": "B", "bus": "738", "batteries": [battery]}]
    )
    results = testbed.plan(scenario)
    asked, given = (
        column(results.injections, "p_kw", stage=stage, name="B") for stage in ("phase2", "phase3")
    )
    assert (given - asked).max() > 1
    assert results.summary["phase3"]["passes"] > 1
    assert_plan_holds(scenario, results)


def test_a_lone_battery_shifts_a_peak_off_a_full_line(tmp_path):
    loads = [{"name": "L", "bus": "site", **load(window(40, 44, 112, 90))}]
    scenario = testbed.load(
        tiny(tmp_path, two_buses(100), microgrids=[microgrid(batteries=[BATTERY])], loads=loads)
    )
    results = testbed.plan(scenario)
    assert column(results.units, "p_kw", stage="phase3")[40:44] == pytest.approx(12, abs=0.05)
    assert_plan_holds(scenario, results)


def test_a_peak_longer_than_the_battery_is_infeasible(tmp_path):
    loads = [{"name": "L", "bus": "site", **load(window(40, 60, 112, 90))}]
    with pytest.raises(testbed.InfeasibleError, match="line feeder is loaded"):
        testbed.plan(tiny(tmp_path, two_buses(100), microgrids=[microgrid(batteries=[BATTERY])], loads=loads))


def test_an_empty_battery_is_charged_for_a_later_peak(tmp_path):
    loads = [{"name": "L", "bus": "site", **load(window(72, 76, 110, 50))}]
    site = microgrid(batteries=[BATTERY | {"soc_initial_percent": 0}])
    scenario = testbed.load(tiny(tmp_path, two_buses(100), microgrids=[site], loads=loads))
    results = testbed.plan(scenario)
    assert column(results.units, "p_kw", stage="phase3")[72:76] == pytest.approx(10, abs=0.05)
    assert_plan_holds(scenario, results)


def test_a_generator_is_turned_down_to_free_reactive_power(tmp_path):
    # At its full 80 kW it has none to give, and the line carries hypot(50, 97.5) = 110 kVA.
    generator = GENERATOR | {"p_max_kw": 80, "s_max_kva": 80}
    site = microgrid(generators=[generator], load={"forecast_kw": 130, "power_factor": 0.8})
    scenario = testbed.load(tiny(tmp_path, two_buses(100), microgrids=[site]))
    results = testbed.plan(scenario)
    assert column(results.units, "p_kw", stage="phase3", unit="gen").min() > 70
    assert_plan_holds(scenario, results)


def test_huge_output_limits_mean_none(tmp_path):
    site = microgrid(generators=[GENERATOR], output_limits_kw=[-1e9, 1e9])
    assert list(testbed.plan(tiny(tmp_path, microgrids=[site])).units.p_kw) == pytest.approx(
        [100] * 192, abs=0.05
    )
