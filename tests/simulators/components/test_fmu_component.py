"""An FMU as a component. The probe gives y = 2 u + on * count, its step, and what u was at its start."""

import re
import shutil
from pathlib import Path

import fmpy
import numpy as np
import pytest

import testbed
from tests.cases import actual, window
from tests.components import Function, farm, link, recorded, recorder, run, wired

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler as cc")
DESCRIPTION = """<fmiModelDescription fmiVersion="3.0" modelName="Probe" instantiationToken="x">
<CoSimulation modelIdentifier="Probe"/><DefaultExperiment stepSize="{}"/><ModelVariables>
<Float64 name="u" valueReference="0" causality="input" start="7" unit="W"/>
<Float64 name="at.start" valueReference="1" causality="output"/>
<Float64 name="y" valueReference="2" causality="output" unit="W"/>
<Float64 name="step" valueReference="3" causality="output" unit="s"/>
<Float64 name="crash_at" valueReference="4" causality="parameter" variability="fixed" start="1e9"/>
<Float64 name="fail_at" valueReference="5" causality="parameter" variability="fixed" start="1e9"/>
<Boolean name="on" valueReference="6" causality="input" variability="discrete" start="false"/>
<Int32 name="count" valueReference="7" causality="input" variability="discrete" start="0"/>
</ModelVariables><ModelStructure/></fmiModelDescription>"""
BUILD = """<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="Probe"><SourceFileSet>
<SourceFile name="probe.c"/><PreprocessorDefinition name="HALF_GAIN" value="1"/>
<IncludeDirectory name="include"/>
</SourceFileSet></BuildConfiguration></fmiBuildDescription>"""
TO_LOAD = link("probe.y", "A.load.available_kw")


def probe(folder, step_s=25, **keys):
    sources = folder / "probe" / "sources"
    (sources / "include").mkdir(parents=True, exist_ok=True)
    source = Path(__file__).with_name("probe.c").read_text()
    header = Path(fmpy.__file__).with_name("c-code").joinpath("fmi3Functions.h").read_text()
    rest = set(re.findall(r"TYPE +(fmi3\w+);", header)) - set(re.findall(r"fmi3\w+", source))
    (sources / "probe.c").write_text(source + "".join(f"int {name}() {{ return 3; }}\n" for name in rest))
    (sources / "include" / "gain.h").write_text("#define GAIN (2 * HALF_GAIN)\n")
    (sources / "buildDescription.xml").write_text(BUILD)
    (folder / "probe" / "modelDescription.xml").write_text(DESCRIPTION.format(step_s))
    return {"fmu": "probe", "compile": True, **keys}


def test_it_gets_its_own_step_its_start_values_and_boolean_and_integer_inputs(tmp_path):
    """Its step of 25 s is shortened to 20, which divides step_s."""
    record = {"record": ["step", "at.start"]}
    components = {"probe": probe(tmp_path, **record), "other": probe(tmp_path, **record)}
    with pytest.warns(UserWarning, match="the component probe logged a warning: .*I will not fail"):
        results = run(
            farm(tmp_path),
            components,
            link("A.gen.set_p_kw", "other.u"),
            link(3, "probe.u", unit="kW"),
            link(window(0, 48, 1, 0), "probe.on"),
            link(list(range(96)), "probe.count"),
            TO_LOAD,
        )
    expected_w = 6000 + np.arange(96) * window(0, 48, 1, 0)
    assert actual(results, "load") == pytest.approx(-expected_w / 1e3)
    assert {*recorded(results, "step", "min"), *recorded(results, "step", "max")} == {20}
    assert set(recorded(results, "at.start", component="probe")) == {3000}
    assert set(recorded(results, "at.start", component="other")) == {7}


def test_among_other_components_it_exchanges_values_in_each_of_its_steps(tmp_path):
    log = recorder("y[kW]", step_s=300)
    components = {
        "ramp": Function(lambda time: {"x": time}, step_s=100),
        "probe": probe(tmp_path, step_s=150),
        "log": log,
    }
    components["probe"]["step_s"] = 300
    run(farm(tmp_path), components, link("ramp.x", "probe.u"), link("probe.y", "log.y[kW]"))
    assert log.inputs("y[kW]") == pytest.approx(2 * np.arange(0, 86400, 300) / 1e3)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"crash_at": 4600}, "was killed by signal 6 .* It logged: Warning: I will not fail.\n"),
        ({"fail_at": 4600}, "failed between 4500 and 5400 s: .* It logged: Warning: I will fail.\n"),
    ],
)
def test_a_failure_has_the_fmus_own_log_and_keeps_the_finished_steps(tmp_path, parameters, message):
    components = {"probe": probe(tmp_path, parameters=parameters), "other": probe(tmp_path, record=["y"])}
    with pytest.raises(testbed.SimulatorError, match=f"the component probe {message}") as caught:
        run(farm(tmp_path), components, TO_LOAD)
    assert actual(caught.value.results, "load") == pytest.approx([-0.014] * 5)


@pytest.mark.parametrize(
    ("name", "message"),
    [("on", "Boolean input on is given 0.5"), ("count", "count of the type Int32 is given 0.5")],
)
def test_an_input_is_not_rounded_to_fit(tmp_path, name, message):
    with pytest.raises(testbed.SimulatorError, match=message):
        run(farm(tmp_path), {"probe": probe(tmp_path)}, link(window(1, 96, 0.5), f"probe.{name}"), TO_LOAD)


@pytest.mark.parametrize(
    ("stated_s", "keys", "taken_s", "is_doubted"),
    [
        (1, {}, 1, False),
        (1, {"substep_s": 60}, 60, True),
        (0.002, {}, 1, True),
        (0.002, {"substep_s": 5}, 5, False),
    ],
)
def test_a_step_longer_than_the_fmu_asks_for_gets_a_warning(tmp_path, stated_s, keys, taken_s, is_doubted):
    text = testbed.check(
        farm(tmp_path), overrides=wired({"probe": probe(tmp_path, stated_s, **keys)}, TO_LOAD)
    )
    assert f"It takes steps of {taken_s} s." in text and "inputs: u (W), on, count" in text
    assert (f"asks for steps of {stated_s} s, and it is given {taken_s} s" in text) == is_doubted


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        ([link(1, "probe.u"), link(2, "probe.u")], "the input u is given twice"),
        ([link("grid.site.v_pu", "probe.u")], "is in pu, which cannot be converted to W"),
        (
            [link("probe.step", "A.load.available_kw", unit="W")],
            "the component probe has step in s, not in W",
        ),
        ([link("probe.u", "A.load.available_kw")], "u has the causality input, so it is not an output"),
    ],
)
def test_a_wrong_connection_is_refused_without_running_it(tmp_path, connections, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.check(farm(tmp_path), overrides=wired({"probe": probe(tmp_path)}, *connections))
