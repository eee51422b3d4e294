"""The causes of violations, in cases that were built with known ones."""

import copy
import warnings

import pandapower as pp
import pytest

import testbed
from testbed.reports.causes import episodes
from testbed.reports.run_data import RunData
from tests import cases
from tests.cases import GENERATOR, LASTING, load, microgrid, solar, tiny, two_buses, window
from tests.components import Function, link, wired
from tests.served import serving, split

NOTHING = "Nothing was done: under open_loop the plan is followed unchanged."
BAND = {"source": "net.json", "voltage_limits_pu": [0.95, 1.05]}
AT_TEN = {"at": "10:00", "duration_min": 60}


def two_lines(r_ohm=1e-3, limit_kw=120):
    """`grid` feeds `site` over `feeder`, and `other` over `spur`, which is never congested."""
    net = copy.deepcopy(two_buses(limit_kw, r_ohm))
    pp.create_line_from_parameters(
        net, 0, pp.create_bus(net, 10, name="other"), 1, 1e-3, 1e-3, 0, 1, name="spur"
    )
    return net


def outside(name, bus, forecast_kw, actual_kw=None):
    return {"name": name, "bus": bus, **load(forecast_kw, actual_kw)}


def told(results):
    return [(each.what, each.cause, each.response) for each in episodes(RunData(results))]


def run(folder, net=None, policy="open_loop", **keys):
    with warnings.catch_warnings(action="ignore"):
        return testbed.run(tiny(folder, net or two_lines(), **keys), policy=policy)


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
    # 700 kW over 10 ohms at 10 kV drop 0.08 pu, so the plan needs the tap's two positions of 2 %.
    "a stuck tap": (
        {
            "net": two_lines(r_ohm=10, limit_kw=5000),
            "network": BAND | {"oltc": {"step_percent": 2, "max_percent": 4}},
            "microgrids": [
                microgrid(load=load(window(40, 44, 700, 0)), renewables=[solar(window(40, 44, 0, 500))])
            ],
            "events": [{"kind": "tap_stuck", "at": "09:00", "duration_min": 120}],
        },
        # v^4 - (1 - 2 * 0.07) v^2 + 2 * 0.07^2 = 0
        "The voltage at bus site was too low from 10:00 to 11:00, reaching 0.9211 pu at 10:00.",
        "At 10:00, the tap was stuck at position 0, where the plan had 2.",
    ),
}


@pytest.mark.parametrize("case", ONE_CAUSE)
def test_a_case_with_one_cause(tmp_path, case):
    keys, what, cause = ONE_CAUSE[case]
    assert told(run(tmp_path, **keys)) == [(what, cause, NOTHING)]


def event(kind, hour, **keys):
    return {"kind": kind, "at": f"{hour:02}:00", "duration_min": 60, **keys}


def hourly(base_kw, **by_hour):
    return [by_hour.get(f"h{step // 4}", base_kw) for step in range(96)]


def test_a_decoy_is_never_named(tmp_path):
    """`feeder` brings 110 kW: L draws 250, and A has 100 from its generator and 40 from PV.

    Beside each cause, something larger happens on `spur`, or something that relieves `feeder`.
    """
    sites = [
        microgrid(generators=[GENERATOR], renewables=[solar(40, hourly(40, h0=10, h7=45))]),
        microgrid("B", bus="other", generators=[GENERATOR], renewables=[solar(300)]),
    ]
    loads = [
        outside("L", "site", 250, hourly(250, h3=280, h13=280)),
        outside("Far", "other", 10, hourly(10, h0=400)),
    ]
    events = [
        event("cloud", 0, factor=0.1, members=["B"]),
        event("derate", 3, branch="spur", factor=0.5),
        event("load_step", 5, members=["L"], kw=40),
        event("trip", 5, microgrid="B", unit="gen"),
        event("trip", 7, microgrid="A", unit="gen"),
        event("load_step", 7, members=["Far"], kw=500),
        event("derate", 9, branch="line feeder", factor=0.8),
        event("unreachable", 9, microgrid="A"),
        event("cloud", 11, factor=0.5),
        event("load_step", 13, members=["L"], kw=-5),
        event("switch", 16, branch="spur", closed=False),
    ]
    results = run(tmp_path, microgrids=sites, loads=loads, events=events, market={"buy_price": 0.1})
    assert [cause for _, cause, _ in told(results)] == [
        "At 00:00, A's PV was 30 kW below forecast.",
        "At 03:00, L's load was 30 kW above forecast.",
        "At 05:00, a load step put L's load 40 kW above forecast.",
        "At 07:00, A's gen had tripped, and did not deliver its 100 kW.",
        "At 09:00, the branch had been derated to 80 % of its rating.",
        "At 11:00, a cloud put A's PV 20 kW below forecast.",
        "At 13:00, L's load was 25 kW above forecast.",
        "At 16:00, line spur had been opened.",
    ]


def test_what_the_replans_did(tmp_path):
    """The generator and 60 kW of PV fill `feeder` to its 120 kW. Re-plans come every three hours."""
    events = [
        event("derate", 1, branch="feeder", factor=0.5),
        {"kind": "cloud", "factor": 0.2, "at": "08:00", "duration_min": 120},
        event("derate", 16, branch="feeder", factor=0.5),
    ]
    plant = {"name": "R", "bus": "site", "rated_kw": 200, "forecast_kw": hourly(0, h16=10)}
    plant["actual_kw"] = hourly(0, h16=150)
    results = run(
        tmp_path,
        policy="replan",
        microgrids=[microgrid(generators=[GENERATOR], renewables=[solar(60)])],
        renewables=[plant],
        events=events,
        forecast_error=LASTING,
        control={"replan_every_min": 180},
    )
    derated, cloud, relaxed = told(results)
    assert derated[1:] == (
        "At 01:00, the branch had been derated to 50 % of its rating.",
        "The re-plan at 01:15 cleared it.",
    )
    assert cloud == (
        "Line feeder was overloaded from 10:00 to 12:00, reaching 140.0 % at 10:00.",
        "At 10:00, A's PV was 48 kW above the forecast of 09:00, because that still expected a cloud which "
        "had ended.",
        "The re-plan at 12:00 cleared it.",
    )
    assert relaxed[1] == (
        "At 16:00, the branch had been derated to 50 % of its rating, and R's PV was 140 kW above the "
        "forecast of 15:00."
    )
    assert relaxed[2].startswith("The re-plan at 16:15 had to relax the limit")


def test_in_a_ring_only_a_sole_deviation_is_named(tmp_path):
    net = two_lines(limit_kw=80)
    pp.create_line_from_parameters(net, 2, 1, 1, 1e-3, 1e-3, 0, 1, name="tie")
    results = run(
        tmp_path,
        net,
        microgrids=[microgrid(renewables=[solar(100, hourly(100, h2=150, h6=150))])],
        loads=[outside("L", "other", 30, hourly(30, h6=0))],
        events=[event("switch", 10, branch="tie", closed=False)],
    )
    assert [cause for _, cause, _ in told(results)] == [
        "At 02:00, A's PV was 50 kW above forecast.",
        "The network is meshed here, so the tables do not settle which deviation caused it.",
        "At 10:00, line tie had been opened.",
    ]


def test_a_voltage_weighs_each_member_by_the_path_that_it_shares(tmp_path):
    """Behind T, `near` and `far` have 3 ohms each. A kW at `mv` hardly moves the voltage at `end`."""
    results = run(
        tmp_path,
        cases.substation(load_mw=1),
        network=BAND,
        microgrids=[microgrid(bus="end", load=load(1000, hourly(1000, h2=2000)))],
        loads=[outside("Large", "mv", 100, hourly(100, h2=1600, h6=1600))]
        + [outside(f"L{k}", "end", 10, hourly(10, h9=150 + k)) for k in range(8)],
    )
    one, many = told(results)
    assert one[0].startswith("The voltage at bus end was too low from 02:00 to 03:00")
    assert one[1] == "At 02:00, A's load was 1000 kW above forecast."
    assert many[1] == (
        "At 09:00, small deviations of 8 members added up, and none was the cause alone "
        "(most: L7's load was 147 kW above forecast)."
    )


def test_a_plan_that_breaks_the_limit_itself(tmp_path):
    assert told(testbed.plan(tiny(tmp_path, two_buses(80), control={"policy": "selfish"}))) == [
        (
            "Line feeder is overloaded from 00:00 to 24:00, reaching 125.0 % at 00:00.",
            "The plan itself breaks the limit: under selfish, nobody checks the network.",
            "Nothing is done about it.",
        )
    ]


def test_a_component_that_leaves_its_set_point_and_a_served_microgrid(tmp_path):
    engine = Function(lambda time, set_kw=0: {"kw": set_kw + 40 * (36_000 <= time < 39_600)}, "set_kw kw")
    wires = link("A.gen.set_p_kw", "engine.set_kw"), link("engine.kw", "A.gen.p_kw")
    sites = [microgrid(generators=[GENERATOR]), microgrid("B", renewables=[solar(10, hourly(10, h14=40))])]
    scenario = tiny(tmp_path, two_lines(), microgrids=sites)
    owner, served_at = split(scenario, "B")
    with serving(owner, tmp_path / "owner") as (address, _, _), pytest.warns(RuntimeWarning):
        overrides = served_at(address) | wired({"engine": engine}, *wires)
        results = testbed.run(scenario, policy="open_loop", overrides=overrides, allow_code=True)
    assert [cause for _, cause, _ in told(results)] == [
        "At 10:00, A's gen, which is a component, delivered 40 kW more than its set-point.",
        "At 14:00, B, whose units only its owner sees, delivered 30 kW more than planned.",
    ]
