"""Connections that are refused, or warned of, before anything runs."""

import math

import pytest

import testbed
from scenarios.components.units import conversion
from tests.cases import load, microgrid
from tests.components import farm, link, wired

SIMULATORS = {name: {"python": "never_imported:Simulator"} for name in "ab"}
TO_PV = link("a.P", "A.pv.available_kw", unit="W")
VOLTAGE = link("grid.site.v_pu", "a.v", delayed=True, initial=1)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return farm(tmp_path_factory.mktemp("farm"))


def check(scenario, *connections, components=SIMULATORS, **overrides):
    return testbed.check(scenario, overrides=wired(components, *connections) | overrides)


@pytest.mark.parametrize(
    ("source", "target", "value", "expected"),
    [
        ("MW", "kW", 2, 2000),
        ("V.A", "kvar", 500, 0.5),
        ("MVAr", "var", 1, 1e6),
        ("1", "%", 0.5, 50),
        ("pu", "1", 1.02, 1.02),
        ("degC", "K", 20, 293.15),
        ("kW.h", "J", 1, 3.6e6),
        ("kW/m2", "W.m-2", 1, 1000),
        ("EUR/MWh", "ct/kWh", 100, 10),
        ("mW", "W", 1000, 1),
        ("MVar", "kvar", 1, 1000),
        ("W/m^2", "kW/m2", 1000, 1),
        ("rpm", "rad/s", 60, 2 * math.pi),
    ],
)
def test_units_are_converted(source, target, value, expected):
    assert conversion(source, target)(value) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("source", "target"), [("W", "var"), ("kWh", "kW"), ("V", "pu"), ("rad/s", "Hz"), ("9**9**9", "1")]
)
def test_units_of_different_things_are_not(source, target):
    assert conversion(source, target) is None


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        (
            [link("a.x", "b.x"), link("b.y", "a.y")],
            "form a loop: a.x -> b.x; b.y -> a.y. Give one of them `delayed: true`",
        ),
        (
            [link("grid.site.v_pu", "b.v"), link("b.y", "a.y"), TO_PV],
            "loop: grid.site.v_pu -> b.v; b.y -> a.y; a.P -> A.pv.available_kw; and the testbed needs "
            "A.pv.available_kw before it knows grid.site.v_pu",
        ),
        ([link("A.gen.p_kw", "a.x"), link("a.P", "A.gen.p_kw", unit="W")], "loop: A.gen.p_kw -> a.x; a.P"),
        (
            [link("A.gen.set_p_kw", "b.x"), link("b.y", "a.y", delayed=True, delay_s=60, initial=0), TO_PV],
            "A delay_s of less than a step is not enough",
        ),
        ([link("a.P", "A.pv.available_kw")], r"a\.P states no unit. Give its `unit`: W, kW, MW"),
        ([link("a.P", "A.pv.available_kw", unit="kWh")], "is in kWh, but must be in one of W, kW, MW"),
        ([link("a.P[MW]", "A.pv.available_kw", unit="W")], r"has P\[MW\] in MW, not in W"),
        ([link("a.E[kWh]", "A.pv.available_kw", unit="kW")], r"has E\[kWh\] in kWh, not in kW"),
        ([link("a.P[MW]", "b.T[K]")], "is in MW, which cannot be converted to K"),
        ([link("a.P[MW]", "b.P[kW]", unit="W")], "its ends are in MW and kW, and neither in W"),
        ([link("a.P", "A.pv.availabel_kw")], r"connections\[0\].to .* Did you mean 'A.pv.available_kw'"),
        ([link("c.P", "a.x")], "'c' is neither a component nor a part of the testbed"),
        ([link("a", "b.x")], "name one of its variables"),
        ([link("a.P", "A.load.p_kw")], "no input of the testbed. The inputs here are available_kw"),
        ([link("A.gen.p_max_kw", "a.x")], "no output of the testbed"),
        ([link(3, "A.pv.available_kw")], "one of its ends must be a component's variable"),
        ([link([1, 2], "a.x")], r"connections\[0\].from.* 96"),
        ([link("grid.tap", "a.x", delayed=True)], "needs an `initial` value"),
        ([link("grid.tap", "a.x", initial=0)], "`initial` has no effect without"),
        ([link("grid.tap", "a.x", delayed=True, initial="low")], "`initial` must be a number"),
        ([VOLTAGE | {"delay_s": 60}], "only a connection between two components takes a delay_s"),
        ([link("a.x", "b.x", clip=True)], "`clip` has a meaning only for available_kw"),
        ([TO_PV | {"as_list": True}], "`as_list` has a meaning only for an input of a mosaik simulator"),
        ([{"form": "a.x", "to": "b.x"}], "form = 'a.x': unknown key. Did you mean 'from'"),
    ],
)
def test_a_wrong_connection_is_refused(scenario, connections, message):
    with pytest.raises(testbed.InputError, match=message):
        check(scenario, *connections)


@pytest.mark.parametrize(
    ("components", "message"),
    [
        ({"A": SIMULATORS["a"]}, "components.A: the testbed has ports under this name"),
        ({"a": {}}, "give exactly one of python, cmd, connect, fmu and modelica"),
        (
            {"a": {"fmu": "x.fmu", "params": {"k": 1}}},
            "no meaning with `fmu`. Set its variables in `parameters`",
        ),
        ({"a": SIMULATORS["a"] | {"step_s": 5}}, "step_s = 5: has no meaning with `python`"),
        ({"a": SIMULATORS["a"] | {"recrod": []}}, "unknown key. Did you mean 'record'"),
        ({"a": SIMULATORS["a"] | {"entities": {"x": {"modle": "M"}}}}, "unknown key. Did you mean 'model'"),
        ({"a": {"modelica": "None.mo"}}, "cannot read .*None.mo"),
    ],
)
def test_a_wrong_component_is_refused(scenario, components, message):
    with pytest.raises(testbed.InputError, match=message):
        check(scenario, components=components)


@pytest.mark.parametrize(
    ("overrides", "needs"),
    [
        ({"control.policy": "perfect"}, "the policy perfect"),
        ({"forecast_error.solar.skill": 0.5}, "a forecast's `skill`"),
    ],
)
def test_foresight_is_refused_where_a_component_cannot_run_ahead(scenario, overrides, needs):
    message = f"{needs} needs A.pv.available_kw ahead .* the component b, which is fed by grid.site.v_pu"
    overrides = {"forecast_error.solar.std": 0.1} | overrides
    with pytest.raises(testbed.InputError, match=message):
        check(scenario, VOLTAGE | {"to": "b.v"}, link("b.y", "a.y"), TO_PV, **overrides)
    assert "is valid" in check(scenario, VOLTAGE | {"to": "b.v"}, link(1, "a.y"), TO_PV, **overrides)


def test_a_second_source_of_a_members_power_is_refused(scenario):
    with pytest.raises(testbed.InputError, match=r"actual_kw = 4: a component gives A\.pv\.available_kw"):
        check(scenario, TO_PV, **{"microgrids.A.renewables.pv.actual_kw": 4})
    short_form = {"python": "other:Simulator", "attribute": "P", "unit": "W"}
    with pytest.raises(
        testbed.InputError, match=r"is also given by microgrids\[0\].renewables\[0\].simulator"
    ):
        check(scenario, TO_PV, **{"microgrids.A.renewables.pv.simulator": short_form})


def test_a_price_that_the_policy_does_not_have_is_refused(scenario):
    with pytest.raises(testbed.InputError, match="negotiates no prices"):
        check(scenario, link("A.energy_price", "a.x"), **{"control.policy": "selfish"})


def test_what_may_not_be_meant_is_warned_of(scenario):
    text = check(scenario, link("A.load.p_kw", "a.x"), link("a.p_kw", "A.gen.p_kw"))
    assert "a.x states no unit, and is given kW" in text
    assert "A.gen.set_p_kw does not reach this component, so the unit ignores its controller" in text
    assert "components.b: it has no connection and records nothing" in text


@pytest.mark.parametrize(
    ("connection", "shown"),
    [
        (link("b.p_kw", "a.P[MW]"), "a.P[MW]: kW to MW"),
        (link("b.P", "a.p_mw", unit="W"), "a.p_mw: W to MW"),
        (link("A.load.profile_kw", "a.p_mw"), "a.p_mw: kW to MW"),
        (link("A.load.profile_kw", "a.p_mw", unit="W"), "a.p_mw: kW to W"),
        (link("b.P[a]", "A.load.available_kw", unit="W"), "available_kw: W to kW"),
        (link("b.P", "a.P[MW]"), "b.P states no unit, and is taken as MW"),
    ],
)
def test_a_name_can_state_a_unit(scenario, connection, shown):
    assert shown in check(scenario, connection, TO_PV)


def test_check_lists_the_connections_and_the_ports_and_runs_nothing(scenario):
    text = " ".join(check(scenario, VOLTAGE, TO_PV).split())
    assert "grid.site.v_pu -> a.v: in pu, a step late, at first 1 a.P -> A.pv.available_kw: W to kW" in text
    inputs, outputs = text.split("Input ports of the testbed: ")[1].split(" Output ports of the testbed: ")
    assert inputs.split(", ") == [
        "A.gen.p_kw", "A.gen.q_kvar", "A.gen.p_max_kw", "A.pv.p_kw", "A.pv.q_kvar", "A.pv.available_kw",
        "A.load.available_kw",
    ]  # fmt: skip
    for port in "A.gen.set_p_kw", "A.energy_price", "market.buy_price", "grid.line feeder.loading_percent":
        assert port in outputs


def test_check_with_permission_lists_a_simulators_attributes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = testbed.check(testbed.new("weather", tmp_path), allow_code=True)
    assert "model PV: P[MW], DNI[W/m2], scale_factor" in text and "model House: P_out" in text
    assert not list(tmp_path.glob("*.hdf5"))


def test_names_in_a_list_are_kept_as_typed(tmp_path):
    path = farm(tmp_path, microgrids=[microgrid("1.10", load=load(5))])
    path.write_text(
        path.read_text() + "components: {window: {python: 'm:S', count: 2, record: [007]}}\n"
        "connections: [{from: [1.10, load, p_kw], to: [window, 010, a.b]}]\n"
    )
    assert "1.10.load.p_kw -> window.010.a.b" in testbed.check(path)


def test_components_run_only_with_permission(scenario):
    with pytest.raises(testbed.InputError, match=r"components\.a: this runs never_imported:Simulator"):
        testbed.run(scenario, overrides=wired(SIMULATORS, link("a.x", "b.x")))
