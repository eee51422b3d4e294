"""What the tests remember is what they would compute."""

import pandapower as pp
import pytest

import testbed
from scenarios.networks.admittance import build_circuit
from scenarios.networks.network import load_network
from scenarios.spec.network import NetworkSource
from tests.cases import tiny, two_buses
from tests.remembered import remembered


def test_a_result_is_computed_once_for_each_content_and_every_caller_gets_its_own():
    calls = []
    doubled = remembered(lambda values: calls.append(1) or 2 * values)
    values = [1]
    doubled(values).clear()
    assert doubled(values) == [1, 1] and len(calls) == 1
    values[0] = 2
    assert doubled(values) == [2, 2]


def test_a_scenario_has_the_network_that_its_file_and_keys_now_give(tmp_path):
    for r_ohm, keys in (1, {}), (2, {}), (2, {"max_current_a": 7}), (1, {}):
        overrides = {f"network.{key}": value for key, value in keys.items()}
        scenario = testbed.load(tiny(tmp_path, two_buses(r_ohm=r_ohm)), overrides=overrides)
        network = load_network(NetworkSource(source="net.json", **keys), tmp_path)
        assert network.net.line.r_ohm_per_km[0] == r_ohm
        assert pp.toolbox.nets_equal(scenario.network.net, network.net)
        assert (scenario.circuit.node_admittance != build_circuit(network).node_admittance).nnz == 0
        scenario.network.net.line["length_km"] = 9.0


def test_a_patched_reader_neither_uses_nor_leaves_a_remembered_network(tmp_path):
    file = tiny(tmp_path)
    assert not testbed.load(file).network.has_completed_taps
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("scenarios.networks.network.complete_stored_taps", lambda net: ([], True))
        assert testbed.load(file).network.has_completed_taps
    assert not testbed.load(file).network.has_completed_taps
