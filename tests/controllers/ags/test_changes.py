"""The AGS re-plans when a value changes, and not when it is sent an equal copy."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

import testbed
from controllers.ags.changes import changed_inputs
from controllers.ags.records import AgsInputs
from controllers.signals import NetworkState
from tests.cases import tiny, two_buses


@pytest.fixture
def inputs(tmp_path):
    scenario = testbed.load(tiny(tmp_path))
    network = NetworkState(circuit=scenario.circuit, supplied=np.array([True]), stuck_tap=None)
    return AgsInputs(
        market=scenario.market, network=network, forecast=np.zeros((0, 96)), imbalance=scenario.imbalance
    )


def test_an_equal_copy_is_no_change(inputs):
    assert changed_inputs(inputs, deepcopy(inputs)) == []


def test_each_part_of_the_network_counts(inputs):
    circuit = inputs.network.circuit
    for change in (
        {"circuit": replace(circuit, node_admittance=2 * circuit.node_admittance)},
        {"circuit": replace(circuit, end_rating=circuit.end_rating / 2)},
        {"supplied": np.array([False])},
        {"stuck_tap": 0},
    ):
        changed = replace(inputs, network=replace(inputs.network, **change))
        assert changed_inputs(inputs, changed) == ["network"], change


@pytest.mark.parametrize(
    ("event", "triggers"),
    [
        ({"kind": "reserve", "min_reserve_up_kw": 20}, []),
        ({"kind": "reserve", "min_reserve_up_kw": 21}, ["market"]),
        ({"kind": "prices", "factor": 1}, []),
        ({"kind": "prices", "factor": 2}, ["imbalance"]),
        ({"kind": "switch", "branch": "feeder", "closed": True}, []),
        ({"kind": "derate", "branch": "feeder", "factor": 0.9}, ["network", "network"]),  # and at its end
    ],
)
def test_an_event_starts_a_replan_only_if_it_changes_a_value(tmp_path, event, triggers):
    scenario = tiny(
        tmp_path,
        two_buses(150),
        {"min_reserve_up_kw": 20},
        events=[event | {"at": "22:00", "duration_min": 60}],
        control={"policy": "reschedule", "replan_every_min": 1440},
    )
    results = testbed.run(scenario)
    assert list(results.events[results.events.kind == "trigger"].element) == triggers
    assert results.summary["actual"]["replans"] == len(triggers)
