"""Networks from each kind of source, and the keys that make one fit."""

import json
import sys
import types

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from scipy.io import savemat

import testbed
from scenarios.model.profile import power_kva
from scenarios.networks.admittance import build_circuit
from scenarios.networks.network import load_network
from scenarios.spec.network import NetworkSource
from tests import cases
from tests.cases import column, tiny, two_buses

# Ohms and kW, converted below the tables. Bus 30 hangs on a transformer that is listed from its low side.
CASE = """function mpc = feeder
%FEEDER  Süd; [a remark]
mpc.version = '2';
mpc.baseMVA = 20/2;
mpc.bus = [ % in kW
    1   3   0    0   0  0    1  1  0  20   1  1.1  0.9;
    7   2   400  0   0  0.2  1  1  0  20   1  1.1  0.9;
    30  1   100  0   0  0    1  1  0  0.4  1  1.1  0.9
];
mpc.gen = [7 1 0 1 -1 1 10 0 1 0; 1, 0, 0, 9, -9, 1.02, 10, 1, 9, 0];
mpc.branch = [
    1   7  2   4   0.001  5    0  0  0     0   1;
    1   7  2   4   0      0    0  0  0     0   0;
    30  7  8   40  0.002  0.6  0  0  0.97  30  1;
];
mpc.bus_name = {'a; b'; '50 % of c'; 'd'};
%{
mpc.baseMVA = 1;
%}
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Zbase = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) ./ Zbase;
mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;
mpc.bus(:, QD) = mpc.bus(:, PD) * tan(acos(0.8));
"""


def network(folder, source, **keys):
    return load_network(NetworkSource(source=source, **keys), folder)


@pytest.mark.parametrize("name", ["case.m", "case.mat"])
def test_a_matpower_case_has_matpowers_admittances(tmp_path, name):
    (tmp_path / "case.m").write_bytes(CASE.replace("\n", "\r\n").encode("cp1252"))
    rest = [1, 1, 0]
    bus = [
        [1, 3, 0, 0, 0, 0, *rest, 20],
        [7, 1, 0.4, 0.3, 0, 0.2, *rest, 20],
        [30, 1, 0.1, 0.075, 0, 0, *rest, 0.4],
    ]
    branch = [[1, 7, 0.05, 0.1, 0.001, 5, 0, 0, 0, 0, 1], [30, 7, 0.2, 1, 0.002, 0.6, 0, 0, 0.97, 30, 1]]
    fields = {"baseMVA": 10, "bus": [[*row, 1, 1.1, 0.9] for row in bus], "branch": branch}
    savemat(tmp_path / "case.mat", {"feeder": fields | {"gen": [[1, 0, 0, 9, -9, 1.02, 10, 1, 9, 0]]}})
    circuit = build_circuit(read := network(tmp_path, name))

    line, trafo, ratio = 1 / (0.05 + 0.1j), 1 / (0.2 + 1j), 0.97 * np.exp(1j * np.pi / 6)
    expected = [
        [line + 0.0005j, -line, 0],
        [-line, line + 0.0005j + trafo + 0.001j + 0.02j, -trafo / ratio],
        [0, -trafo / ratio.conjugate(), (trafo + 0.001j) / 0.97**2],
    ]
    nodes = [circuit.node_of_bus[bus] for bus in ("1", "7", "30")]
    assert circuit.node_admittance.toarray()[np.ix_(nodes, nodes)] / 1e4 == pytest.approx(np.array(expected))
    assert (circuit.slack_pu, read.branch_names, read.warnings) == (1.02, ["line 1-7", "trafo 30-7"], ())
    assert circuit.end_rating[2:] == pytest.approx([5000, 600])
    assert read.net.load[["p_mw", "q_mvar"]].to_numpy() == pytest.approx(np.array([[0.4, 0.3], [0.1, 0.075]]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Zbase =", "system('ls');\nZbase =", "line 22: cannot follow \"system('ls')\""),
        ("Zbase =", "x = __import__('os');\nZbase =", "line 22: cannot follow"),
        ("Zbase =", "if 1\nZbase =", "line 22: cannot follow 'if 1'"),
        ("0.4  1  1.1  0.9", "0.4", "line 5: cannot follow"),
        ("0.97  30  1;\n];", "0.97", "line 11: a bracket is never closed"),
        ("0  0.4  1", "0  0  1", "bus 30 has no baseKV"),
        ("30  7  8", "31  7  8", "row 3 of mpc.branch is at bus 31"),
        ("mpc.gen =", "mpc.generators =", "it has no numbers in mpc.gen"),
        ("1 10 0 1 0;", "1 10 1 1 0;", "voltage control is not modelled"),
    ],
)
def test_a_matpower_case_that_cannot_be_followed_is_refused(tmp_path, old, new, message):
    assert old in CASE
    (tmp_path / "case.m").write_text(CASE.replace(old, new), encoding="utf-8")
    with pytest.raises(testbed.InputError) as refusal:
        network(tmp_path, "case.m")
    assert message in str(refusal.value)


def test_excel_gives_the_same_network_as_json(tmp_path):
    net = cases.awkward_network()
    net.bus.loc[[10, 11, 14], "name"] = "007", "NA", 611
    pp.to_json(net, str(tmp_path / "a.json"))
    pp.to_excel(net, str(tmp_path / "a.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")  # as someone might leave it after an edit
    book["bus"].insert_rows(3)
    book["bus"]["B1"] = "name "
    book.save(tmp_path / "a.xlsx")
    first, second = (build_circuit(network(tmp_path, name)) for name in ("a.json", "a.xlsx"))
    assert first.node_of_bus == second.node_of_bus and {"007", "NA", "611"} <= set(first.node_of_bus)
    assert first.node_admittance.toarray() == pytest.approx(second.node_admittance.toarray())
    assert first.end_rating == pytest.approx(second.end_rating)


@pytest.mark.parametrize(
    ("sheet", "name", "value", "message"),
    [
        ("switch", "closed", "open", "closed of row 0 is 'open', but must be true or false"),
        ("load", "in_service", None, "in_service of row 0 is empty"),
        ("load", "bus", 0.5, "bus of row 0 is 0.5, but must be a whole number"),
        ("load", "p_mw", "0,02", "in the sheet load, p_mw of row 0 is '0,02'"),
        ("switch", "et", "L", "switch 0: its et must be"),
        ("ext_grid", "vm_pu", None, "ext_grid 0: needs a number in vm_pu"),
    ],
)
def test_an_edited_cell_is_not_forced_into_its_type(tmp_path, sheet, name, value, message):
    net = two_buses()
    pp.create_load(net, 1, 0.01)
    pp.create_switch(net, 1, 0, "l")
    pp.to_excel(net, str(tmp_path / "a.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    next(head for head in book[sheet][1] if head.value == name).offset(1).value = value
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(testbed.InputError, match=message):
        network(tmp_path, "a.xlsx")


@pytest.mark.parametrize("place", ["top", "cell", "network as text", "excel"])
def test_no_module_that_a_file_names_is_imported(tmp_path, monkeypatch, place):
    (tmp_path / "planted.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    net, planted = two_buses(), {"_module": "planted", "_class": "Thing", "_object": "{}"}
    net.bus["geo" if place == "excel" else "zone"] = [planted] * 2
    data = json.loads(pp.to_json(two_buses() if place == "top" else net))
    if place == "top":
        data["_object"]["name"] = planted
    if place == "network as text":
        data["_object"] = json.dumps(data["_object"])
    if place == "excel":
        pp.to_excel(net, str(tmp_path / "a.xlsx"))
    (tmp_path / "a.json").write_text(json.dumps(data))
    with pytest.raises(testbed.InputError, match=r"names the Python object 'planted\.Thing'"):
        network(tmp_path, "a.xlsx" if place == "excel" else "a.json")
    assert "planted" not in sys.modules


@pytest.mark.parametrize("arguments", ['with_der="all"', "with_der=all", "'all'"])
def test_a_pandapower_function_takes_its_arguments(tmp_path, arguments):
    net = network(tmp_path, f"pandapower:create_cigre_network_mv({arguments})").net
    assert (len(net.sgen), len(net.storage)) == (13, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("create_cigre_network_mv(with_der=al)", "'with_der' is unknown"),
        ("create_cigre_network_mv(der=all)", "unexpected keyword argument 'der'. It takes with_der"),
        ("case33bw(skip_checks=True)", "It takes no arguments"),
        ("create_dickert_lv_network(case=fine)", "refuses these arguments"),
        ("sorted_from_json('net.json')", "does not give a network by itself"),
        ("case33bw(print(1))", "plain arguments"),
        ("case33bw().bus", "plain arguments"),
    ],
)
def test_a_call_that_gives_no_named_network_is_refused(tmp_path, call, message):
    with pytest.raises(testbed.InputError, match=message):
        network(tmp_path, f"pandapower:{call}")


def test_a_table_cannot_point_to_another_file(tmp_path):
    data = json.loads(pp.to_json(two_buses()))
    (tmp_path / "other.json").write_text(data["_object"]["bus"]["_object"])
    data["_object"]["bus"]["_object"] = str(tmp_path / "other.json")
    (tmp_path / "a.json").write_text(json.dumps(data))
    with pytest.raises(testbed.InputError, match="not a pandapower JSON network"):
        network(tmp_path, "a.json")


def test_a_controller_is_named_if_in_service_and_never_built(tmp_path):
    net = two_buses()
    pp.control.ConstControl(net, "load", "p_mw", [pp.create_load(net, 1, 0.01)])
    with pytest.warns(UserWarning, match=r"controller 0: controllers are not run.*ignore: \[controller\]"):
        scenario = testbed.load(tiny(tmp_path, net))
    assert "ConstControl" not in scenario.network.json
    assert not testbed.load(scenario, overrides={"network.ignore": "controller"}).warnings


def test_objects_from_python_are_stored_with_the_results(tmp_path):
    net = two_buses()
    pp.create_load(net, 1, 0.03)
    hours = pd.date_range("2024-06-11", periods=72, freq="h", tz="UTC")
    factor = pd.Series(np.arange(72) / 30, hours)[::-1]
    scenario = testbed.load(tiny(tmp_path), overrides={"network.source": net, "network.load_profile": factor})
    net.load["p_mw"] = 9
    testbed.plan(scenario, out=tmp_path / "out")
    [load] = testbed.load(tmp_path / "out" / "resolved-scenario.yaml").profiles
    assert power_kva([load], load.forecast[None])[0] == pytest.approx(-np.repeat(range(22, 46), 4))


def test_one_slacks_part_can_be_chosen_and_all_faults_are_told(tmp_path):
    net = two_buses()
    other, far, island = (pp.create_bus(net, 10, name=name) for name in ("other", "far", "island"))
    pp.create_gen(net, other, 0, slack=True)
    pp.create_line_from_parameters(net, other, far, 1, 1, 1, 0, np.nan)
    pp.create_loads(net, [1, far, island], [0.01, 0.02, 0.04])
    pp.create_gen(net, 1, 0.03, scaling=0.5)
    with pytest.raises(testbed.InputError) as refusal:
        testbed.load(scenario := tiny(tmp_path, net))
    faults = str(refusal.value).splitlines()
    for words in (
        "gen 1: voltage",
        "network.slack to 'grid' or 'other'",
        "line 1: no rating",
        "load 2: in service",
    ):
        assert sum(words in fault for fault in faults) == 1
    changes = {"network.slack": "grid", "network.generators": "static"}
    assert "not fed from bus grid: 3 buses, 2 load, 1 ext_grid" in testbed.check(scenario, overrides=changes)
    assert list(testbed.plan(scenario, overrides=changes).grid.p_kw) == pytest.approx([105] * 288, abs=0.05)


def test_placeholder_ratings_are_named(tmp_path):
    net = two_buses()
    net.line["max_i_ka"] = 99999
    with pytest.warns(UserWarning, match=r"line 0 \('feeder'\): the rating is a placeholder"):
        testbed.load(scenario := tiny(tmp_path, net))
    assert "Warning" not in testbed.check(scenario, overrides={"network.max_current_a": 100})


def simbench_like():
    """Each factor is the day of the month, in hundredths, plus the hour in ten-thousandths."""
    net, times = two_buses(), pd.date_range("2016-03-20", "2016-04-10", freq="15min", tz="Europe/Berlin")[:-1]
    factor, time = times.day / 100 + times.hour / 1e4, times.strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": factor, "H0_qload": 0.5}),
        "renewables": pd.DataFrame({"time": time, "WP1": factor}),
        "storage": pd.DataFrame({"time": time, "S1": factor - 0.3}),
    }
    pp.create_load(net, 1, 0.1, 0.04, profile="H0")
    pp.create_sgen(net, 1, 0.2, type="Wind_MV", profile="WP1")
    pp.create_storage(net, 1, -0.05, 1, profile="S1")
    return net


def test_simbench_profiles_drive_the_networks_members(tmp_path, monkeypatch):
    package = types.SimpleNamespace(
        collect_all_simbench_codes=lambda: ["1-X"], get_simbench_net=lambda _: simbench_like()
    )
    monkeypatch.setitem(sys.modules, "simbench", package)
    changes = {
        "network.source": "simbench:1-X",
        "time.start": "2024-03-31",
        "forecast_error.wind.std": 0,
        "forecast_error.wind.bias": 1,
    }
    results = testbed.run(tiny(tmp_path), policy="open_loop", overrides=changes, out=tmp_path / "out")
    factor = 0.03 + np.repeat([0, 1, *range(3, 24)], 4) / 1e4  # the nearest Sunday is 3 April
    for name, kw, kvar in (
        ("load", -100 * factor, -20),
        ("sgen", 400 * factor, 0),
        ("storage", 50 * (factor - 0.3), 0),
    ):
        rows = {"stage": "actual", "name": f"network {name} 0"}
        assert column(results.injections, "p_kw", **rows) == pytest.approx(kw)
        assert column(results.injections, "q_kvar", **rows) == pytest.approx(kvar)
    again = testbed.load(tmp_path / "out" / "resolved-scenario.yaml")
    assert again.profiles[0].forecast == pytest.approx(factor) and "04.04.2016" not in again.network.json
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(testbed.InputError, match=r"need the extra.*\[simbench\]"):
        testbed.load(tiny(tmp_path), overrides={"network.source": "simbench:1-Y"})


def test_a_simbench_grid_has_its_tap_applied(tmp_path, monkeypatch):
    net = cases.substation(tap_pos=-2, tap_changer_type=None)
    package = types.SimpleNamespace(
        collect_all_simbench_codes=lambda: ["1-T"], get_simbench_net=lambda _: net
    )
    monkeypatch.setitem(sys.modules, "simbench", package)
    read = network(tmp_path, "simbench:1-T")
    circuit = build_circuit(read)
    assert circuit.unloaded_pu(0)[circuit.node_of_bus["mv"]] == pytest.approx(1 / 0.96, abs=1e-3)
    assert not read.warnings


def test_a_real_simbench_grid_has_the_power_that_simbench_gives_it(tmp_path):
    simbench, code = pytest.importorskip("simbench", reason="needs the extra `simbench`"), "1-LV-rural1--2-sw"
    changes = {
        "network.source": f"simbench:{code}",
        "microgrids.0.bus": "LV1.101 Bus 5",
        "time.start": "2016-10-30",
    }
    profiles = {profile.name: profile for profile in testbed.load(tiny(tmp_path), overrides=changes).profiles}
    net = simbench.get_simbench_net(code)
    day = net.profiles["load"].time.str.startswith("30.10.2016").to_numpy()
    for (table, name), mw in simbench.get_absolute_values(net, True).items():
        for index in mw:
            profile = profiles[f"network {table} {index}"]
            kva = power_kva([profile], profile.forecast[None])[0] * (1 if table == "sgen" else -1)
            assert (kva.real if name == "p_mw" else kva.imag) == pytest.approx(
                1e3 * mw[index].to_numpy()[day], abs=1e-6
            )
