"""The suite's inputs belong to its version."""

import hashlib
import json

import numpy as np

from scenarios.library import bundled
from scenarios.loading.loader import load_scenario
from simulators.models.random_draws import realise
from testbed.scoring.layout import days_of
from testbed.scoring.suite import SUITES, VERSION

# Published scores name a version. Never change a digest: raise VERSION, and add one.
DIGESTS = {1: "7c8ab9cd9e78ed18", 2: "caa650b69f1c8708"}


def digits(values):
    """Few enough to be the same on any machine."""
    return [f"{value + 0.0:.6g}" for value in np.ravel(values)]


def inputs(case, overrides):
    """What the files say, and what comes of it: the network, powers, events, sessions and weather."""
    scenario = load_scenario(bundled()[case.scenario], overrides)
    circuit, prices = scenario.circuit, scenario.imbalance
    realities = [realise(scenario, seed) for seed in case.seeds]
    return {
        "keys": {key: value for key, value in scenario.document.data.items() if key != "description"},
        "series": [digits(values) for _, values in sorted(scenario.series.items(), key=str)],
        "default prices": digits([prices.shortage_price, prices.surplus_price]),
        "network": [digits(abs(circuit.node_admittance).diagonal()), digits(circuit.end_rating)],
        "forecasts": [digits(profile.forecast * abs(profile.kva_per_level)) for profile in scenario.profiles],
        "realities": [digits(reality.levels) for reality in realities],
        "events": [[item.start for item in reality.event_schedule.items] for reality in realities],
        "surroundings": [
            {" ".join(key): conditions(each, scenario.clock) for key, each in reality.surroundings.items()}
            for reality in realities
        ],
    }


def conditions(surroundings, clock):
    """A unit's sessions or weather on each day, as forecast and as they turn out."""
    days = [
        known(steps)
        for steps in clock.days.values()
        for known in (surroundings.day_ahead, surroundings.actual)
    ]
    fields = "arrival", "departure", "cars", "energy_kwh", "outdoor_c", "cop"
    return [{name: digits(getattr(day, name)) for name in fields if hasattr(day, name)} for day in days]


def test_a_changed_case_cannot_keep_the_version():
    found = {case.name: [inputs(case, day) for day in days_of(case)] for case in SUITES["full"]}
    found["runs"] = {
        name: [(case.name, case.scenario, days_of(case), list(case.seeds)) for case in cases]
        for name, cases in SUITES.items()
    }
    digest = hashlib.sha256(json.dumps(found, sort_keys=True, default=str).encode()).hexdigest()[:16]
    assert digest == DIGESTS[VERSION], "the suite's inputs have changed, so it needs a new version"


def test_quick_is_a_part_of_full():
    for quick, full in zip(SUITES["quick"], SUITES["full"], strict=True):
        assert (quick.name, quick.scenario) == (full.name, full.scenario)
        assert set(quick.seeds) <= set(full.seeds)
        assert all(day in days_of(full) for day in days_of(quick))
