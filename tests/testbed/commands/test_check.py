"""What `check` says of the pricing, the real-time control and the margins."""

import re

import pytest

import testbed
from scenarios.loading.loader import load_scenario
from scenarios.loading.snapshot import SCENARIO_FILE, snapshot
from tests.cases import tiny
from tests.realtime import OLTC


@pytest.mark.parametrize(
    ("control", "pricing", "realtime", "margins"),
    [
        ({}, "uniform", "none", "none"),
        ({"policy": "mpc"}, "nodal", "feedback", "none"),
        ({"policy": "mpc", "pricing": "uniform", "margins": True}, "uniform", "feedback", "chance .* 0.05"),
        (
            {"policy": "selfish", "realtime": "local"},
            "none.*",
            "local: .* site at 0.9875 to 1.0125 pu",
            "none",
        ),
    ],
)
def test_it_says_what_is_in_force(tmp_path, control, pricing, realtime, margins):
    text = testbed.check(tiny(tmp_path, control=control), overrides={"network.oltc": OLTC})
    assert re.search(f"Pricing: +{pricing}\nReal-time: +{realtime}\nMargins: +{margins}\n", text), text
    assert "Warning" not in text


@pytest.mark.parametrize(
    ("control", "warning"),
    [
        ({"policy": "selfish", "pricing": "nodal"}, "control.pricing.* ignores this"),
        ({"policy": "selfish", "margins": True}, "control.margins.* ignores this"),
        ({"policy": "mpc", "local": {}}, "control.local.* the real-time control is feedback"),
        ({"policy": "mpc", "phase1": {"method": "central"}}, "phase1.method.* nodal prices always come"),
    ],
)
def test_it_warns_of_a_key_that_has_no_effect(tmp_path, control, warning):
    assert re.search(f"Warning: .*{warning}", testbed.check(tiny(tmp_path, control=control)))


def test_the_warnings_follow_the_policy_of_a_scenario_that_is_already_loaded(tmp_path):
    scenario = load_scenario(tiny(tmp_path, control={"margins": True}))
    selfish = load_scenario(scenario, policy="selfish")
    assert (len(scenario.warnings), len(selfish.warnings)) == (0, 1)
    assert not load_scenario(selfish, policy="replan").warnings


def test_keys_that_are_not_given_stay_out_of_the_resolved_scenario(tmp_path):
    text = snapshot(load_scenario(tiny(tmp_path)))[SCENARIO_FILE]
    assert not re.search("realtime|local|relay|impedance", text)
