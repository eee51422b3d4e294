"""Modelica sources, compiled by OpenModelica."""

import os
import shutil
import subprocess

import numpy as np
import pytest

import testbed
from scenarios import library
from simulators.components import modelica
from tests.cases import actual, column
from tests.components import farm, link, recorded, run, wired

BUNDLED = library.bundled()["modelica"].parent
ENGINE = BUNDLED / "VoltWattEngine.mo"
needs_omc = pytest.mark.skipif(
    modelica.find_compiler() is None, reason="needs OpenModelica's omc on the PATH"
)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TESTBED_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "modelica"


@pytest.fixture(autouse=True)
def unoptimised(tmp_path, monkeypatch):
    """omc builds its whole runtime for each model, and optimising that is most of the work."""
    toolchain = tmp_path / "unoptimised.cmake"
    toolchain.write_text('set(CMAKE_C_FLAGS_RELEASE "-O0 -DNDEBUG" CACHE STRING "")\n')
    monkeypatch.setenv("CMAKE_TOOLCHAIN_FILE", str(toolchain))


def lagging_kw(targets_kw, tau_s):
    """The mean over each step of a first-order lag from 0, read after every second."""
    decay = np.exp(-np.arange(1, 901) / tau_s)
    kw, means = 0.0, []
    for target in targets_kw:
        means.append(target + (kw - target) * decay.mean())
        kw = target + (kw - target) * decay[-1]
    return np.array(means)


@pytest.mark.slow
@needs_omc
def test_the_bundled_engine_follows_its_equations_and_is_compiled_once(tmp_path, cache, monkeypatch):
    scenario = testbed.new("modelica", tmp_path / "mine")
    with pytest.raises(testbed.InputError, match="--allow-code"):
        testbed.run(scenario)
    assert not cache.exists()
    results = testbed.run(scenario, allow_code=True)
    v_pu = np.append(1, column(results.buses, "v_pu", stage="actual", bus="bus_1_10")[:-1])
    share = np.clip((1.10 - v_pu) / 0.06, 0, 1)
    set_kw = column(results.units, "p_kw", stage="phase3", unit="biogas engine")
    assert share.min() < 0.9 and recorded(results, "share") == pytest.approx(share)
    assert actual(results, "biogas engine") == pytest.approx(lagging_kw(share * set_kw, 30), abs=0.01)

    built = []
    monkeypatch.setattr(modelica, "_build", lambda source, *_: built.append(source))
    assert modelica.compiled(ENGINE, None).is_file() and not built  # the same content, elsewhere
    changed = scenario.with_name(ENGINE.name)
    changed.write_text(changed.read_text().replace("= 30", "= 40"))
    assert not modelica.compiled(changed, None).is_file() and built == [changed]


@pytest.mark.slow
@needs_omc
def test_an_export_with_openmodelicas_defaults_is_right_too(tmp_path):
    """It steps by explicit Euler, which overflows at 60 s with this lag. At 1 s it is half a second early."""
    shutil.copy(ENGINE, tmp_path)
    export = 'buildModelFMU(VoltWattEngine, version="2.0", fmuType="cs", platforms={"static"});'
    (tmp_path / "export.mos").write_text(f'loadFile("{ENGINE.name}", uses=false);\n{export}\n')
    compiler = modelica.find_compiler()
    env = os.environ | {"PATH": os.pathsep.join([str(compiler.parent), os.environ["PATH"]])}
    subprocess.run([compiler, "export.mos"], cwd=tmp_path, env=env, check=True, capture_output=True)
    engine = {"fmu": "VoltWattEngine.fmu", "parameters": {"tau": 25}}
    links = link("A.gen.set_p_kw", "engine.P_set"), link("engine.P", "A.gen.p_kw")
    results = run(farm(tmp_path), {"engine": engine}, *links)
    assert actual(results, "gen") == pytest.approx(lagging_kw([100] * 96, 25), abs=100 * 0.6 / 900)
    with pytest.raises(testbed.SimulatorError, match=r"the component engine gave .* rated from 0 to 200 kW"):
        run(farm(tmp_path), {"engine": engine | {"substep_s": 60}}, *links)


@pytest.mark.slow
@needs_omc
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler as cc")
def test_the_thermal_battery_matches_its_c_twin():
    unit = "MG4.battery1"
    source = {"modelica": "ThermalBattery.mo", "parameters": {"P_rated": 10000}}
    links = [
        link({"file": "paper-profiles.csv", "column": "sun", "scale": 20, "offset": 22}, "real.T_ambient"),
        link(f"{unit}.set_p_kw", "real.P_set"),
        link("real.P", f"{unit}.p_kw"),
        link("real.soc", f"{unit}.soc_percent"),
        link("real.P_max", f"{unit}.p_max_kw"),
    ]
    overrides = wired({"real": source}, *links) | {"microgrids.MG4.batteries.battery1.fmu": None}
    compiled = testbed.run("fmu", policy="open_loop", overrides=overrides, allow_code=True)
    keys = "microgrids.MG4.batteries.battery1.fmu"
    overrides = {f"{keys}.substep_s": 1, f"{keys}.parameters.P_rated": 10000}
    twin = testbed.run("fmu", policy="open_loop", overrides=overrides, allow_code=True)
    is_derated = recorded(twin, "P_max") < 9000
    assert np.isclose(np.abs(recorded(twin, "P")), recorded(twin, "P_max"))[is_derated].any()
    for name in "p_kw", "soc_end_percent":
        expected = actual(twin, "battery1", name, microgrid="MG4")
        assert actual(compiled, "battery1", name, microgrid="MG4") == pytest.approx(expected, abs=0.01)


@needs_omc
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model M\n  Real x\nequation\n  x = 1;\nend M;", "M.mo, line 3: Error: Missing token: SEMICOLON"),
        ("model M\n  Real x;\nequation\n  x = y;\nend M;", "M.mo, line 4: Error: Variable y not found"),
        ("model M\n  Real x, y;\nequation\n  x = 1;\nend M;", r"has 1 equation\(s\) and 2 variable\(s\)"),
        ("model Other\nend Other;", "Class M not found"),
    ],
)
def test_the_compilers_errors_are_shown(tmp_path, text, message):
    (tmp_path / "M.mo").write_text(text)
    with pytest.raises(
        testbed.InputError, match=f"(?s)components.m: omc cannot compile the model M.*{message}"
    ) as caught:
        run(farm(tmp_path), {"m": {"modelica": "M.mo", "record": ["x"]}})
    assert "download" not in str(caught.value)


def test_without_omc_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("TESTBED_OMC", str(tmp_path / "none"))
    assert "is valid" in testbed.check("modelica")
    with pytest.raises(testbed.InputError, match=r"components\.engine: .* -c conda-forge omcompiler"):
        testbed.run("modelica", allow_code=True)
