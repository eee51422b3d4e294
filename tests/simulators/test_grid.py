import numpy as np
import pandapower as pp
import pytest
from pandapower.pypower.idx_bus import VA, VM

import testbed
from simulators.models.power_flow import Grid
from tests import cases, reference


@pytest.mark.parametrize("collapsed", [[], [7]])
def test_steps_that_are_solved_together_equal_those_solved_alone(tmp_path, monkeypatch, collapsed):
    monkeypatch.setattr("simulators.models.power_flow._MOST_BUSES", 60)  # so that the last batch is not full
    scenario, buses, random = cases.awkward(tmp_path), ["b30", "b14", "b41"], np.random.default_rng(0)
    member_kva, taps = random.uniform(-300, 300, (3, 11, 2)) @ [1, 1j], random.integers(-3, 4, 11)
    member_kva[0, collapsed] = -1e6
    grid = Grid(scenario.network, buses)
    flows = [flow() for flow in grid.book(member_kva, taps)]
    assert [t for t, flow in enumerate(flows) if np.isnan(flow.exchange_kva)] == collapsed
    for t in 0, 6, 10:
        net = reference.power_flow(scenario, buses, member_kva[:, t], taps[t])
        loading = [net[f"res_{k}"].loading_percent[net[k].in_service] for k in ("line", "trafo", "trafo3w")]
        assert flows[t].exchange_kva.real == pytest.approx(-1e3 * net.res_ext_grid.p_mw.sum(), abs=1e-3)
        assert flows[t].v_pu == pytest.approx(net.res_bus.vm_pu.dropna().to_numpy(), abs=1e-7)
        assert flows[t].loading_percent == pytest.approx(np.nan_to_num(np.concatenate(loading)), abs=1e-4)


def test_recycled_flows_follow_the_tap_and_survive_a_divergence(tmp_path):
    scenario, buses = cases.awkward(tmp_path), ["b30", "b14"]
    grid = Grid(scenario.network, buses)
    for kva, tap in (100 + 20j, 0), (-300j, 3), (-1e6, 0), (50 + 0j, -2), (70 + 0j, 1):
        member_kva = np.array([kva, -500 + 0j])
        flow = cases.solved(grid, member_kva, tap)
        if kva == -1e6:
            assert np.isnan([flow.exchange_kva, *flow.v_pu, *flow.loading_percent]).all()
            continue
        net = reference.power_flow(scenario, buses, member_kva, tap)
        assert flow.exchange_kva.real == pytest.approx(-1e3 * net.res_ext_grid.p_mw.sum(), abs=1e-3)
        assert flow.v_pu == pytest.approx(net.res_bus.vm_pu.dropna().to_numpy(), abs=1e-7)
        assert flow.current_a[0] == pytest.approx(1e3 * net.res_line.i_ka.iloc[0], abs=1e-3)


def nose_kw(r_ohm):
    """The most that a load at unity power factor can draw at 10 kV through r + jr."""
    return 1e3 * 10**2 / (2 * r_ohm * (1 + np.sqrt(2)))


def high_voltage_pu(load_kw, r_ohm):
    """The larger root of V^4 - (1 - 2 r P) V^2 + 2 (r P)^2 = 0."""
    drop = r_ohm * load_kw / 1e5
    half = (1 - 2 * drop) / 2
    return np.sqrt(half + np.sqrt(half**2 - 2 * drop**2))


def test_no_flow_is_the_low_voltage_solution_whatever_came_before(tmp_path):
    scenario = testbed.load(cases.tiny(tmp_path, cases.two_buses(r_ohm=10)))
    loads_kw = nose_kw(10) * np.array([0.999, 0.3, 0.99, -3, 0.9, 1.5, 0.95, 0.01, 0.98, 0.5])
    found = []
    for order in slice(None), slice(None, None, -1):
        grid = Grid(scenario.network, ["site"])
        found.append([grid.solve(np.array([-kw + 0j]), 0).v_pu[1] for kw in loads_kw[order]][order])
    booked = Grid(scenario.network, ["site"]).book(-loads_kw[None] + 0j, np.zeros(10, int))
    with np.errstate(invalid="ignore"):
        expected = high_voltage_pu(loads_kw, 10)
    assert np.array_equal(*found, equal_nan=True)
    assert found[0] == pytest.approx(expected, abs=1e-6, nan_ok=True)
    assert [flow().v_pu[1] for flow in booked] == pytest.approx(expected, abs=1e-6, nan_ok=True)


def test_a_flow_that_lands_on_the_low_voltage_solution_is_solved_again(tmp_path, monkeypatch):
    scenario = testbed.load(cases.tiny(tmp_path, cases.two_buses(r_ohm=10)))
    runpp, landed = pp.runpp, []

    def misled_once(net, **options):
        if "recycle" in options and not landed:
            net._ppc["bus"][1, [VM, VA]] = 0.2, -30
        runpp(net, **options)
        if "recycle" in options:
            landed.append(net.res_bus.vm_pu[1])

    monkeypatch.setattr(pp, "runpp", misled_once)
    flow = Grid(scenario.network, ["site"]).solve(np.array([-1000 + 0j]), 0)
    assert landed[0] < 0.2
    assert flow.v_pu[1] == pytest.approx(high_voltage_pu(1000, 10))
