"""Scenarios for the tests: a two-bus one to work out by hand, and variations on the bundled ones."""

import copy
import functools
import os

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
import yaml
from hypothesis import settings

import testbed
from scenarios.model.profile import Profile
from scenarios.spec.forecast_errors import ErrorModel
from tests.remembered import remembered

NO_ERROR = {"forecast_error": {}}
TWO_DAYS = {"start": "2024-06-12", "timezone": "Europe/Rome", "days": 2}
# Errors that do not fade make the intraday forecast exact one step after a change.
LASTING = {"load": {"std": 0, "correlation": 1}, "renewable": {"std": 0, "correlation": 1}}
GENERATOR = {
    "name": "gen",
    "p_min_kw": 0,
    "p_max_kw": 200,
    "s_max_kva": 250,
    "cost": {"a": 0.001, "b": 0.05, "c": 0.1},
}
BATTERY = {
    "name": "battery", "p_max_kw": 20, "q_max_kvar": 0, "capacity_kwh": 40, "soc_initial_percent": 50,
    "soc_min_percent": 0, "soc_max_percent": 100, "ramp_cost": 0.001,
}  # fmt: skip


_empty_network = remembered(pp.create_empty_network)
_as_json = remembered(functools.partial(pp.to_json, indent=None))


def slow(*values):
    """A case of a parametrised test that `make test` leaves out."""
    return pytest.param(*values, marks=pytest.mark.slow)


def solved(grid, member_kva, tap):
    """One step's power flow, by itself."""
    [flow] = grid.book(member_kva[:, None], np.array([tap]))
    return flow()


def seeded(examples):
    """Settings for a property test that draws the same examples each time."""
    count = examples * int(os.environ.get("TESTBED_EXAMPLES", "1"))
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


@remembered
def two_buses(limit_kw=1000.0, r_ohm=1e-3):
    """`grid` and `site` at 10 kV, joined by a line that carries `limit_kw` with next to no loss."""
    net = _empty_network()
    grid, site = pp.create_bus(net, 10, name="grid"), pp.create_bus(net, 10, name="site")
    pp.create_ext_grid(net, grid)
    pp.create_line_from_parameters(
        net, grid, site, 1, r_ohm, r_ohm, 0, limit_kw / np.sqrt(3) / 1e4, name="feeder"
    )
    return net


@remembered
def substation(limit_a=400.0, load_mw=3.0, **tap):
    """`hv` at 110 kV feeds `mv`, `mid` and `end` at 20 kV through T, whose tap has 12 steps of 2 %."""
    net = _empty_network()
    hv = pp.create_bus(net, 110, name="hv")
    mv, mid, end = pp.create_buses(net, 3, 20, name=["mv", "mid", "end"])
    pp.create_ext_grid(net, hv)
    positions = {"tap_neutral": 0, "tap_min": -6, "tap_max": 6, "tap_pos": 0, "tap_step_percent": 2.0}
    tap = positions | {"tap_side": "hv", "tap_changer_type": "Ratio"} | tap
    pp.create_transformer_from_parameters(net, hv, mv, 16, 110, 20, 0.5, 11, 10, 0.1, name="T", **tap)
    for name, ends in {"near": (mv, mid), "far": (mid, end)}.items():
        pp.create_line_from_parameters(net, *ends, 6, 0.5, 0.4, 10, limit_a / 1e3, name=name)
    pp.create_load(net, end, load_mw, load_mw / 4)
    return net


def tiny(folder, net=None, market=None, **keys):
    """One generator whose marginal cost, 0.05 + 0.0005 p, meets the sell price of 0.1 at 100 kW."""
    (folder / "net.json").write_text(_as_json(net if net is not None else two_buses()), encoding="utf-8")
    scenario = {
        "format": 1,
        "name": "tiny",
        "time": {"start": "2024-06-12", "timezone": "Europe/Rome"},
        "network": {"source": "net.json", "voltage_limits_pu": [0.9, 1.1]},
        "market": {
            "buy_price": 0.12, "sell_price": 0.1, "reserve_up_price": 0, "reserve_down_price": 0,
            "min_reserve_up_kw": 0, "min_reserve_down_kw": 0, **(market or {}),
        },
        "microgrids": [microgrid(generators=[GENERATOR])],
        **keys,
    }  # fmt: skip
    (folder / "tiny.yaml").write_text(
        yaml.safe_dump(scenario, sort_keys=False, allow_unicode=True), encoding="utf-8"
    )
    return folder / "tiny.yaml"


def microgrid(name="A", **keys):
    return {"name": name, "bus": "site", **copy.deepcopy(keys)}


def load(forecast_kw, actual_kw=None):
    return {"forecast_kw": forecast_kw, "actual_kw": actual_kw, "power_factor": 1}


def solar(forecast_kw, actual_kw=None):
    return {
        "name": "pv",
        "rated_kw": 500,
        "q_max_kvar": 0,
        "forecast_kw": forecast_kw,
        "actual_kw": actual_kw,
    }


def profile(forecast, kind="load", most=np.inf, name="x", **error):
    model = ErrorModel(**{"std": 0} | error)
    forecast = np.array(forecast, dtype=float)
    return Profile("", name, "1", kind, forecast, most, 1, model, model.bias * forecast, forecast)


def window(first, end, inside, outside=0.0):
    return [inside if first <= step < end else outside for step in range(96)]


def column(table, name, /, **where):
    for key, value in where.items():
        table = table[table[key] == value]
    assert len(table), where
    return table[name].to_numpy()


def actual(results, unit, name="p_kw", **where):
    return column(results.units, name, stage="actual", unit=unit, **where)


@functools.cache
def bundled_plan(name):
    return testbed.plan(name)


def with_more_microgrids(name, extra, **overrides):
    microgrids = testbed.load(name).document.data["microgrids"]
    return testbed.load(
        name, overrides={"microgrids": microgrids + extra(microgrids), **NO_ERROR, **overrides}
    )


def copies(buses):
    return lambda old: [
        {**m, "name": f"Copy {k}", "bus": b} for k, (m, b) in enumerate(zip(old * 2, buses, strict=False))
    ]


def quiet_offices(**overrides):
    """`ieee37` with more sun than forecast behind the full line, and two loads there that stay away."""

    def series(name, scale):
        return {"file": "paper-profiles.csv", "column": name, "scale": scale}

    changes = dict(NO_ERROR)
    for name, rated_kw in ("MG1", 80), ("MG2", 150), ("MG3", 80):
        changes[f"microgrids.{name}.renewables.pv.forecast_kw"] = series("sun", 0.9 * rated_kw)
        changes[f"microgrids.{name}.renewables.pv.actual_kw"] = series("sun", rated_kw)
    for name, shape in ("L13", "homes"), ("L14", "offices"):
        changes |= {
            f"loads.{name}.forecast_kw": series(shape, 60),
            f"loads.{name}.actual_kw": series(shape, 10),
        }
    return testbed.load("ieee37", overrides=changes | overrides)


def on_network(source, buses, limits, **network):
    """The members of `ieee13` moved to another network, whose own loads follow the homes' profile."""
    members = [f"microgrids.{k}" for k in range(4)] + [f"loads.{k}" for k in range(3)] + ["renewables.0"]
    settings = {
        "source": str(source),
        "voltage_limits_pu": limits,
        "oltc": {"step_percent": 1.25, "max_percent": 5},
        "load_profile": {"file": "paper-profiles.csv", "column": "homes", "scale": 0.8},
    }
    moved = {f"{member}.bus": bus for member, bus in zip(members, buses, strict=True)}
    return testbed.load("ieee13", overrides={"network": settings | network, **moved, **NO_ERROR})


def cigre():
    buses = [f"Bus {k}" for k in (5, 9, 11, 14, 3, 4, 7, 10)]
    return on_network("pandapower:create_cigre_network_mv", buses, [0.97, 1.05])


def meshed(folder):
    net = pandapower.networks.case33bw()
    net.line["in_service"] = True
    pp.to_json(net, str(folder / "meshed.json"))
    return on_network(folder / "meshed.json", [17, 32, 24, 21, 5, 9, 12, 29], [0.98, 1.04], max_current_a=155)


@remembered
def awkward_network():
    """Gaps in every index, and one of each element that the planner models."""
    net = pp.create_empty_network(sn_mva=7)
    for index, kv in (
        (3, 110),
        (10, 20),
        (11, 20),
        (14, 20),
        (20, 20),
        (21, 20),
        (30, 0.4),
        (40, 20),
        (41, 10),
        (50, 20),
        (51, 20),
    ):
        pp.create_bus(net, kv, name=f"b{index}", index=index, in_service=index != 51)
    pp.create_ext_grid(net, 10, in_service=False)
    pp.create_ext_grid(net, 3, vm_pu=1.02, va_degree=10, index=4)
    pp.create_transformer(net, 3, 10, "25 MVA 110/20 kV", tap_pos=2, index=5, df=0.9)
    pp.create_transformer(net, 20, 30, "0.4 MVA 20/0.4 kV", index=8, parallel=2)
    pp.create_transformer(net, 14, 30, "0.4 MVA 20/0.4 kV", index=9)
    pp.create_transformer3w(net, 3, 40, 41, "63/25/38 MVA 110/20/10 kV", index=2)
    ends = (10, 14), (11, 20), (14, 20), (10, 20), (11, 14), (14, 50), (14, 51), (10, 21)
    for k, (a, b) in enumerate(ends):
        pp.create_line(
            net, a, b, 2 + k, "NA2XS2Y 1x95 RM/25 12/20 kV", index=3 * k + 1, parallel=1 + k % 2, df=0.8
        )
    net.line.loc[[13, 16], "in_service"] = False
    pp.create_switch(net, 10, 11, "b")
    pp.create_switch(net, 20, 21, "b", z_ohm=0.3)
    pp.create_switch(net, 14, 21, "b", closed=False)
    pp.create_switch(net, 20, 10, "l", closed=False)
    pp.create_switch(net, 30, 9, "t", closed=False)
    pp.create_impedance(net, 11, 21, 0.02, 0.04, 1)
    pp.create_shunt(net, 14, q_mvar=-0.3, p_mw=0.002)
    pp.create_load(net, 30, 0.2, 0.05, scaling=0.5, index=7)
    pp.create_load(net, 41, 2, 0.5, index=9)
    pp.create_load(net, 50, 9, 1, in_service=False)
    pp.create_sgen(net, 40, 0.3, 0.02, index=6)
    pp.create_gen(net, 14, 1, in_service=False)
    return net


def awkward(folder):
    (folder / "awkward.json").write_text(_as_json(awkward_network()), encoding="utf-8")
    return on_network(
        folder / "awkward.json", ["b14", "b21", "b30", "b41", "b11", "b3", "b20", "b40"], [0.95, 1.05]
    )
