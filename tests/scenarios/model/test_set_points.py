from dataclasses import replace

import numpy as np
import pytest

from scenarios.model.devices.battery import BatteryUnit
from scenarios.model.devices.generator import GeneratorUnit
from scenarios.model.microgrid import Microgrid, Renewable
from scenarios.model.set_points import SetPoints, apply_set_points
from scenarios.model.trajectory import MicrogridState
from scenarios.spec.microgrid import Battery, Generator
from tests import cases

SITE = Microgrid(
    name="A",
    bus="1",
    units=(GeneratorUnit(spec=Generator(**cases.GENERATOR)), BatteryUnit(spec=Battery(**cases.BATTERY))),
    renewables=(Renewable(name="pv", q_max_kvar=5),),
    has_load=True,
    load_kvar_per_kw=0.75,
)


@pytest.mark.parametrize(
    ("stored_kwh", "p_kw", "expected_kw", "expected_kwh"),
    [
        (2, [500, 15, np.inf, -1], [200, 8, 60, -40], 0),
        (39, [200, -15, 45, -1], [200, -4, 45, -40], 40),
        (20, [200, -50, 70, -1], [200, -20, 60, -40], 25),
    ],
)
def test_unit_physics_is_never_broken(stored_kwh, p_kw, expected_kw, expected_kwh):
    state = replace(MicrogridState.first(SITE), units=({"steps_on": 1}, {"stored_kwh": stored_kwh}))
    set_points = SetPoints(p_kw=np.array(p_kw, dtype=float), q_kvar=np.full(4, 999.0), on=np.full(2, True))
    trajectory, q_kvar = apply_set_points(SITE, state, set_points, np.array([60.0, -40]))
    assert trajectory.p_kw[:, 0] == pytest.approx(expected_kw)
    assert q_kvar == pytest.approx([150, 0, 5, -30])
    assert trajectory.state_after(1).units[1]["stored_kwh"] == pytest.approx(expected_kwh)
