"""The causes of violations, in cases that were built with known ones."""

import copy
import warnings

import pandapower as pp
import pytest

import testbed
from testbed.reports.causes import episodes
from testbed.reports.run_data import RunData
from tests import cases
from tests.cases import GENERATOR, LASTING, TWO_DAYS, load, microgrid, solar, tiny, two_buses, window

NOTHING = "Nothing was done: under open_loop the plan is followed unchanged."
AT_TEN = {"at": "10:00", "duration_min": 60}


def two_lines(r_ohm=1e-3, limit_kw=120):
    """`grid` feeds `site` over `feeder`, and `other` over `spur`, which is never congested."""
    net = copy.deepcopy(two_buses(limit_kw, r_ohm))
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 10, name="other"), 1, 1e-3, 1e-3, 0, 1, name="spur")
    return net


def outside(name, bus, forecast_kw, actual_kw=None):
    return {"name": name, "bus": bus, **load(forecast_kw, actual_kw)}


def told(results):
    return [(each.what, each.cause, each.response) for each in episodes(RunData(results))]


def run(folder, net, policy="open_loop", **keys):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return testbed.run(tiny(folder, net, **keys), policy=policy)


# The generator delivers 100 kW unless a limit binds, and `feeder` carries 120 kW.
ONE_CAUSE = {
    "PV above its forecast": (
        {"microgrids": [microgrid(renewables=[solar(100, window(40, 44, 130, 100))])]},
        "Line feeder was overloaded from 10:00 to 11:00, reaching 108.3 % at 10:00.",
        "At 10:00, A's PV was 30 kW above forecast.",
    ),
    "a load step": (
        {
            "loads": [outside("L", "site", 200)],
            "events": [{"kind": "load_step", "members": ["L"], "kw": 50, **AT_TEN}],
            "market": {"buy_price": 0.1},
        },
        "Line feeder was overloaded from 10:00 to 11:00, reaching 125.0 % at 10:00.",
        "At 10:00, a load step put L's load 50 kW above forecast.",
    ),
    "a trip": (
        {
            "loads": [outside("L", "site", 180)],
            "events": [{"kind": "trip", "microgrid": "A", "unit": "gen", **AT_TEN}],
            "market": {"buy_price": 0.1},
        },
        "Line feeder was overloaded from 10:00 to 11:00, reaching 150.0 % at 10:00.",
        "At 10:00, A's gen had tripped, and did not deliver its 100 kW.",
    ),
    "a derated line": (
        {"events": [{"kind": "derate", "branch": "feeder", "factor": 0.5, **AT_TEN}]},
        "Line feeder was overloaded from 10:00 to 11:00, reaching 166.7 % at 10:00.",
        "At 10:00, the branch had been derated to 50 % of its rating.",
    ),
}
