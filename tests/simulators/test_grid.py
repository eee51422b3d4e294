import numpy as np
import pytest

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
