import numpy as np
import pytest

from controllers.network.model import NetworkModel
from tests import cases, reference


def model_and_injections(scenario):
    buses = [m.bus for m in scenario.microgrids] + [p.bus for p in scenario.profiles_of("")]
    member_kva = np.random.default_rng(1).uniform(-200, 200, (len(buses), 2)) @ [1, 1j]
    return NetworkModel(scenario.circuit, scenario.limits, buses), buses, member_kva


@pytest.mark.parametrize("build", [cases.awkward, cases.meshed, lambda folder: cases.cigre()])
def test_power_flow_equals_pandapower(tmp_path, build):
    scenario = build(tmp_path)
    model, buses, member_kva = model_and_injections(scenario)
    point, net = (
        model.operate_all(member_kva[:, None], np.array([2])).at(0),
        reference.power_flow(scenario, buses, member_kva, 2),
    )
    v_pu = np.abs(point.voltage)[list(scenario.circuit.node_of_bus.values())]
    assert v_pu == pytest.approx(
        net.res_bus.vm_pu[list(scenario.network.buses.values())].to_numpy(), abs=1e-8
    )
    assert point.loss_kw.sum() == pytest.approx(
        1e3 * (net.res_ext_grid.p_mw.sum() - net.res_shunt.p_mw.sum()) + member_kva.real.sum(), abs=1e-3
    )
    percent = 100 * np.abs(scenario.circuit.end_admittance @ point.voltage) / scenario.circuit.end_rating
    for table, names in scenario.network.branches().items():
        for index, name in names.items():
            found = percent[np.array(scenario.circuit.end_name) == name].max()
            assert found == pytest.approx(net[f"res_{table}"].loading_percent[index], abs=1e-4), name


def test_many_steps_at_once_equal_each_alone(tmp_path):
    model, _, member_kva = model_and_injections(cases.awkward(tmp_path))
    steps, taps = member_kva[:, None] * [1, -0.5, 1e4, 0.2j], np.array([2, -1, 0, 0])
    points = model.operate_all(steps, taps)
    assert list(np.isnan(points.excess[0])) == [False, False, True, False]
    solved = np.array([0, 1, 3])
    for t, gradient, hessian in zip(solved, *model.expand_losses(points.at(solved), 4), strict=True):
        alone = model.expand(
            model.operate_all(steps[:, [t]], taps[[t]]), np.arange(4), 0 * model.bound[:, None], np.ones(1)
        )
        assert gradient == pytest.approx(alone.gradient[0, 4:], rel=1e-6)
        assert hessian == pytest.approx(alone.hessian[0, 4:, 4:], rel=1e-6)


def test_derivatives_equal_finite_differences(tmp_path):
    model, _, member_kva = model_and_injections(cases.meshed(tmp_path))
    multipliers = np.where(model.is_current, 0, np.random.default_rng(2).uniform(0, 1, len(model.bound)))

    def at(move):
        moved_kva = member_kva + np.pad(move[:4] + 1j * move[4:], (0, len(member_kva) - 4))
        return model.operate_all(moved_kva[:, None], np.array([1]))

    def lagrangian(move):
        point = at(move).at(0)
        return point.loss_kw @ point.loss_kw + multipliers @ point.excess

    expansion, steps = (
        model.expand(at(np.zeros(8)), np.arange(4), multipliers[:, None], np.ones(1)),
        2 * np.eye(8),
    )
    gradient = [(lagrangian(a) - lagrangian(-a)) / 4 for a in steps]
    assert expansion.gradient[0] + (multipliers * model.sign) @ expansion.slopes[0].real == pytest.approx(
        gradient, rel=1e-4
    )
    hessian = [
        [(lagrangian(a + b) - lagrangian(a - b) - lagrangian(b - a) + lagrangian(-a - b)) / 16 for a in steps]
        for b in steps
    ]
    assert expansion.hessian[0] == pytest.approx(np.array(hessian), abs=1e-3 * np.abs(hessian).max())
