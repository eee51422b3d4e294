"""A re-plan keeps the tap and the reactive power that give it headroom."""

import pytest

import testbed
from tests.cases import LASTING, column, load, microgrid, solar, tiny, two_buses, window

OLTC = {"step_percent": 2, "max_percent": 8}


def day(folder, forecast_kw, actual_kw, **oltc):
    """The line carries 100 kW at 1 pu, and 2 kW more for each position of the tap."""
    microgrids = [microgrid(load=load(forecast_kw, actual_kw))]
    path = tiny(folder, two_buses(limit_kw=100), microgrids=microgrids, forecast_error=LASTING)
    return testbed.run(path, policy="replan", overrides={"network.oltc": OLTC | oltc})


@pytest.mark.parametrize("oltc", [{}, {"max_moves_per_day": 20}])
def test_a_better_forecast_does_not_lower_the_tap(tmp_path, oltc):
    results = day(tmp_path, 105, window(10, 22, 90, 105), **oltc)
    assert set(column(results.grid, "tap", stage="actual")) == {3}
    assert results.summary["actual"]["violation_steps"] == 0


def test_the_tap_moves_as_far_as_a_limit_needs_and_then_stays(tmp_path):
    results = day(tmp_path, 90, window(10, 22, 103, 90))
    assert list(column(results.grid, "tap", stage="actual")) == window(12, 96, 2)


def test_reactive_power_that_holds_a_voltage_down_is_not_given_up_for_losses(tmp_path):
    """100 kW through 30 ohm lift the bus by 3 %, and the band allows 2 %."""
    plant = solar(100, window(10, 22, 80, 100)) | {"q_max_kvar": 60, "kind": "wind"}
    path = tiny(
        tmp_path, two_buses(r_ohm=30), microgrids=[microgrid(renewables=[plant])], forecast_error=LASTING
    )
    results = testbed.run(path, policy="replan", overrides={"network.voltage_limits_pu": [0.9, 1.02]})
    q_kvar = column(results.injections, "q_kvar", stage="actual")
    assert q_kvar == pytest.approx(q_kvar[0], abs=0.1)
    assert results.summary["actual"]["violation_steps"] == 0
