import numpy as np
import pytest

from controllers.network_model import NetworkModel
from tests import cases, reference


def model_and_injections(scenario):
    buses = [m.bus for m in scenario.microgrids] + [p.bus for p in scenario.profiles_of("")]
    member_kva = np.random.default_rng(1).uniform(-200, 200, (len(buses), 2)) @ [1, 1j]
    return NetworkModel(scenario.circuit, scenario.limits, buses), buses, member_kva


@pytest.mark.parametrize("build", [cases.awkward, cases.meshed, lambda folder: cases.cigre()])
def test_power_flow_equals_pandapower(tmp_path, build):
    scenario = build(tmp_path)
    model, buses, member_kva = model_and_injections(scenario)
    point, net = model.operate(member_kva, 2), reference.power_flow(scenario, buses, member_kva, 2)
    v_pu = np.abs(model.flow.voltage @ point.state)[list(scenario.circuit.node_of_bus.values())]
    assert v_pu == pytest.approx(
        net.res_bus.vm_pu[list(scenario.network.buses.values())].to_numpy(), abs=1e-8
    )
    assert point.loss_kw.sum() == pytest.approx(
        1e3 * (net.res_ext_grid.p_mw.sum() - net.res_shunt.p_mw.sum()) + member_kva.real.sum(), abs=1e-3
    )
    percent = 100 * np.abs(model.flow.end_current @ point.state) / scenario.circuit.end_rating
    for table, names in scenario.network.branches().items():
        for index, name in names.items():
            found = percent[np.array(scenario.circuit.end_name) == name].max()
            assert found == pytest.approx(net[f"res_{table}"].loading_percent[index], abs=1e-4), name


def test_derivatives_equal_finite_differences(tmp_path):
    model, _, member_kva = model_and_injections(cases.meshed(tmp_path))
    multipliers = np.where(model.is_current, 0, np.random.default_rng(2).uniform(0, 1, len(model.bound)))

    def at(move):
        return model.operate(member_kva + np.pad(move[:4] + 1j * move[4:], (0, len(member_kva) - 4)), 1)

    def lagrangian(move):
        return at(move).loss_kw @ at(move).loss_kw + multipliers @ at(move).excess

    expansion, steps = model.expand(at(np.zeros(8)), 4, multipliers, 1.0), 2 * np.eye(8)
    gradient = [(lagrangian(a) - lagrangian(-a)) / 4 for a in steps]
    assert expansion.gradient + (multipliers * model.sign) @ expansion.d_phasor.real == pytest.approx(
        gradient, rel=1e-4
    )
    hessian = [
        [(lagrangian(a + b) - lagrangian(a - b) - lagrangian(b - a) + lagrangian(-a - b)) / 16 for a in steps]
        for b in steps
    ]
    assert expansion.hessian == pytest.approx(np.array(hessian), abs=1e-3 * np.abs(hessian).max())
