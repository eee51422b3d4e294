"""FMUs built here from the bundled C source."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp

import testbed
from scenarios import library
from tests.cases import BATTERY, GENERATOR, actual, column, load, microgrid, tiny, two_buses, window

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler as cc")
SOURCE = library.bundled()["fmu"].with_name("thermal-battery")
DESCRIPTION = (SOURCE / "modelDescription.xml").read_text()
PORTS = {"p_kw": {"variable": "P"}, "soc_percent": {"variable": "soc"}, "p_max_kw": {"variable": "P_max"}}
MAPPING = {
    "file": "battery.fmu",
    "step_s": 5,
    "parameters": {"capacity": 40, "P_rated": 20000},
    "series": [{"variable": "T_ambient", "value": window(48, 96, 39.0, -5.0)}],
    "inputs": {"p_kw": {"variable": "P_set"}},
    "outputs": PORTS,
}


def as_fmi3(text):
    variables = re.findall(r"<ScalarVariable (.*?)>\s*<Real (.*?)/>", text)
    return (
        '<fmiModelDescription fmiVersion="3.0" modelName="B" instantiationToken="x">'
        '<CoSimulation modelIdentifier="ThermalBattery"/><ModelVariables>'
        + "".join(f"<Float64 {one} {other}/>" for one, other in variables)
        + "</ModelVariables><ModelStructure/></fmiModelDescription>"
    )


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    """One library with the calls of both versions."""
    folder, source = tmp_path_factory.mktemp("built"), Path(__file__).with_name("fmi3.c").read_text()
    header = Path(fmpy.__file__).with_name("c-code").joinpath("fmi3Functions.h").read_text()
    rest = set(re.findall(r"TYPE +(fmi3\w+);", header)) - set(re.findall(r"fmi3\w+", source))
    (folder / "both.c").write_text(source + "".join(f"UNUSED({name})\n" for name in rest))
    path, sources = folder / "battery.so", SOURCE / "sources"
    subprocess.run(
        ["cc", "-shared", "-fPIC", f"-I{sources}", folder / "both.c", "-o", path, "-lm"], check=True
    )
    return path.read_bytes()


def pack(folder, binary, description=DESCRIPTION, platform=fmpy.platform):
    with zipfile.ZipFile(folder / "battery.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.writestr(f"binaries/{platform}/ThermalBattery{fmpy.sharedLibraryExtension}", binary)


def with_battery(folder, **changes):
    """Prices that swing every two hours keep the battery busy."""
    sell = [0.1 * (step // 8 % 2) for step in range(96)]
    site = microgrid(batteries=[BATTERY | {"fmu": MAPPING | changes}])
    market = {"buy_price": [price + 0.001 for price in sell], "sell_price": sell}
    return tiny(folder, market=market, microgrids=[site], control={"policy": "open_loop"})


def modelica(_, state, set_w, ambient):
    """The equations of ThermalBattery.mo, with the energy delivered as a third state."""
    soc, temperature, _ = state
    most_w = 20000 * np.clip((45 - temperature) / 10, 0, 1)
    p_w = np.clip(set_w, -most_w * np.clip((1 - soc) / 0.01, 0, 1), most_w * np.clip(soc / 0.01, 0, 1))
    loss_w = 0.06 * p_w**2 / 20000
    return [-(p_w + loss_w) / (3.6e6 * 40), (loss_w - 30 * (temperature - ambient)) / 2e5, p_w / 3.6e6]


@pytest.mark.parametrize("version", [2, 3])
def test_the_battery_follows_its_equations_while_the_controller_keeps_its_model(tmp_path, binary, version):
    pack(tmp_path, binary, *((as_fmi3(DESCRIPTION), fmpy.platform_tuple) if version == 3 else ()))
    results = testbed.run(with_battery(tmp_path), allow_code=True)
    planned_kw = column(results.units, "p_kw", stage="phase3")
    assert planned_kw.sum() == pytest.approx(0, abs=1e-3) and planned_kw.max() > 19  # a lossless plan
    state, expected = [0.5, 25, 0], []
    for kw, ambient in zip(planned_kw, MAPPING["series"][0]["value"], strict=True):
        set_w = 1e3 * np.clip(kw, -160 * (1 - state[0]), 160 * state[0])  # as far as the charge allows
        state = solve_ivp(modelica, (0, 900), [*state[:2], 0], args=(set_w, ambient), rtol=1e-7).y[:, -1]
        expected.append((100 * state[0], 4 * state[2], state[1]))
    soc_percent, p_kw, temperature = np.transpose(expected)
    assert temperature.max() > 40  # so at half its rating
    assert actual(results, "battery", "soc_end_percent") == pytest.approx(soc_percent, abs=0.01)
    assert actual(results, "battery") == pytest.approx(p_kw, abs=0.05)
    hottest = int(temperature.argmax())
    assert column(results.grid, "reserve_up_kw", stage="actual")[hottest] < 10 - p_kw[hottest]
    assert results.summary["actual"]["microgrids"]["A"]["alone_eur"] is None


def test_an_fmu_as_a_generator_and_as_a_load_compiled_from_its_sources(tmp_path):
    """A huge, cool battery is a plain limiter: to 60 kW for the generator, and to 15 kW for the load."""

    def limiter(watts, scale):
        ports = {
            side: {"p_kw": {"variable": v, "scale": scale}}
            for side, v in (("inputs", "P_set"), ("outputs", "P"))
        }
        parameters = {"capacity": 1e6, "P_rated": watts, "loss_share": 0}
        return {"file": str(SOURCE), "compile": True, "step_s": 900, "parameters": parameters, **ports}

    site = microgrid(
        generators=[GENERATOR | {"fmu": limiter(60000, 1)}],
        load=load(window(0, 48, 10, 30)) | {"fmu": limiter(15000, -1)},
    )
    results = testbed.run(tiny(tmp_path, microgrids=[site]), policy="open_loop", allow_code=True)
    assert actual(results, "gen") == pytest.approx(60)
    assert actual(results, "load") == pytest.approx(window(0, 48, -10, -15))


def test_the_bundled_description_is_valid_and_matches_the_modelica_source():
    assert validate_fmu(str(SOURCE)) == []
    text = SOURCE.with_name("ThermalBattery.mo").read_text()
    declared = re.findall(r'(parameter|input|output) Real (\w+)\(unit = "(.*?)".*?\)(?: = ([\d.]+))?', text)
    found = fmpy.read_model_description(str(SOURCE)).modelVariables
    assert declared == [
        (v.causality, v.name, v.unit, v.start if v.causality == "parameter" else "") for v in found
    ]


@pytest.mark.parametrize(
    ("packing", "changes", "message"),
    [
        ({"platform": "win32"}, {}, "is built for win32, and this platform needs binaries/.*compile: true"),
        (
            {},
            {"outputs": PORTS | {"soc_percent": {"variable": "SOC"}}},
            "no variable 'SOC'. Did you mean 'soc'",
        ),
        ({}, {"outputs": {"p_kw": PORTS["p_kw"]}}, "outputs.soc_percent is required for a battery"),
        (
            {},
            {"outputs": PORTS | {"p_kw": {"variable": "T"}}},
            "T is in degC, but must be in one of W, kW, MW",
        ),
        ({}, {"outputs": PORTS | {"p_kw": {"variable": "P", "unit": "kW"}}}, "has P in W, not in kW"),
        ({}, {"inputs": {"p_kw": {"variable": "P"}}}, "causality output, so it is not an input"),
        ({}, {"parameters": {"soc_start": 50}}, "outside the FMU's range, from 0 to 1"),
        (
            {},
            {"parameters": {"P": 1, "capacity": "big"}},
            "does not let this be set.\n.*does not fit its type",
        ),
        ({}, {"file": "net.json"}, "cannot be read as an FMU"),
        ({}, {"file": "none.fmu"}, "cannot read .*none.fmu: No such file"),
        ({}, {"step_s": 7}, "must divide a step of 900 s"),
        ({"description": DESCRIPTION.replace("CoSimulation", "ModelExchange")}, {}, "not for co-simulation"),
    ],
)
def test_a_wrong_fmu_is_refused_without_running_it(tmp_path, packing, changes, message):
    pack(tmp_path, b"never loaded", **packing)
    with pytest.raises(testbed.InputError, match=rf"batteries\[0\].fmu.*{message}"):
        testbed.check(with_battery(tmp_path, **changes))


def test_an_fmu_that_cannot_start_is_refused_before_the_run(tmp_path, binary):
    pack(tmp_path, b"for another processor")
    with pytest.raises(testbed.InputError, match="allow_code=True"):
        testbed.run(with_battery(tmp_path))
    here = Path.cwd()
    with pytest.raises(testbed.InputError, match="the FMU of A battery cannot be started: Failed to load"):
        testbed.run(with_battery(tmp_path), allow_code=True)
    assert Path.cwd() == here
    pack(tmp_path, binary)
    with pytest.raises(testbed.InputError, match="soc_initial_percent = 50: its FMU starts at 90 %"):
        testbed.run(with_battery(tmp_path, parameters={"soc_start": 0.9}), allow_code=True)


def test_under_real_time_control_an_fmu_takes_each_step_once_and_is_judged_on_its_output(tmp_path, binary):
    """The simple model says that 15 kW from the battery clear the line, but the real one is rated for 10."""
    pack(tmp_path, binary)
    fmu = MAPPING | {"step_s": 60, "parameters": {"capacity": 40, "P_rated": 10000}}
    site = microgrid(batteries=[BATTERY | {"fmu": fmu}], load=load(90, window(10, 11, 115, 90)))
    control = {"policy": "open_loop", "realtime": "feedback"}
    results = testbed.run(tiny(tmp_path, two_buses(100), microgrids=[site], control=control), allow_code=True)
    drawn_percent = 100 * (10 * 1.06 / 4) / 40  # once, with its losses
    assert actual(results, "battery", "soc_end_percent")[-1] == pytest.approx(50 - drawn_percent, abs=0.05)
    loading = column(results.grid, "max_loading_percent", stage="actual")
    assert loading == pytest.approx(window(10, 11, 105, 90), abs=0.05)
