"""Simulators from PyPI, unchanged. Each gives what it gives in a plain mosaik world."""

import h5py
import mosaik
import numpy as np
import pytest

import testbed
from tests.cases import BATTERY, actual, column, microgrid, tiny
from tests.components import farm, link, recorded, run

CONFIG = {
    "CSV": {"python": "mosaik_csv:CSV"},
    "PV": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
    "Homes": {"python": "mosaik_components.household.mosaik:Simulator"},
    "Battery": {"python": "mosaik_components.battery.Simulator:Simulator"},
    "HDF5": {"python": "mosaik_hdf5:MosaikHdf5"},
}
START = "2025-02-18 00:00:00"


def series(path):
    with h5py.File(path) as file:
        return {
            (sender, name): data[()]
            for sender, group in file["Series"].items()
            for name, data in group.items()
        }


def plain_world(path, step_s, wire):
    """What mosaik-hdf5 records in it."""
    with mosaik.World(CONFIG, skip_greetings=True, configure_logging=False) as world:
        wire(world, world.start("HDF5", step_size=step_s, duration=86400).Database(filename=str(path)))
        world.run(86400, print_progress=False)
    return series(path)


def test_the_bundled_weather_drives_pv_and_households_into_a_recorder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = testbed.new("weather", "mine")

    def wire(world, database):
        weather = world.start("CSV", sim_start=START, datafile="mine/weather.csv").Data()
        panels = world.start("PV", sim_id="panels", start_date=START, step_size=300)
        for area, azimuth in (250, 0), (150, 60):
            panel = panels.PV(latitude=50.8, efficiency=0.2, el_tilt=35, area=area, az_tilt=azimuth)
            world.connect(weather, panel, "DNI[W/m2]")
            world.connect(panel, database, "P[MW]")
        homes = world.start("Homes", sim_id="homes")
        hamlet = homes.ResidentialLoads(
            sim_start=START, profile_file="mine/households.txt", grid_name="hamlet"
        )
        for house in hamlet.children:
            world.connect(house, database, "P_out")

    plain = plain_world("plain.hdf5", 300, wire)
    results = testbed.run(scenario, policy="open_loop", allow_code=True)
    ours = series("weather-open_loop-0.hdf5")
    panels_mw = [plain[f"panels.PV_{k}", "P[MW]"] for k in range(2)]
    houses_w = [plain[f"homes.House_{k}", "P_out"] for k in range(6)]
    assert np.max(panels_mw) > 0.02 and np.min(houses_w) > 0
    for k, expected in enumerate(panels_mw):
        assert ours[f"panels.PV_{k}", "P[kW]"] == pytest.approx(1e3 * expected, rel=1e-12)
    for k, expected in enumerate(houses_w):
        assert ours[f"homes.House_{k}", "P_out"].tolist() == expected.tolist()
    assert recorded(results, "west.P[MW]") == pytest.approx(panels_mw[1].reshape(96, 3).mean(axis=1))
    roofs_kw = 1e3 * np.sum(panels_mw, axis=0).reshape(96, 3).mean(axis=1)
    assert actual(results, "roofs", "available_kw") == pytest.approx(roofs_kw, abs=1e-6)
    assert actual(results, "load") == pytest.approx(-np.sum(houses_w, axis=0)[::3] / 1e3)
    v_pu = column(results.buses, "v_pu", stage="actual", bus="bus_1_10")
    assert ours["testbed-end.grid.bus_1_10.v_pu", "v_pu"] == pytest.approx(v_pu.repeat(3))
    h5py.File("weather-open_loop-0.hdf5", "w").close()  # the run has let go of it


def test_mosaik_battery_follows_its_set_points(tmp_path):
    params = {"step_size": 300, "interval_size": 1, "number_of_schedules": 1, "start_soc": 0.5}
    params |= {"charge_power": 20, "discharge_power": 20, "battery_capacity": 40}
    sell = [0.1 * (step // 8 % 2) for step in range(96)]
    market = {"buy_price": [price + 0.001 for price in sell], "sell_price": sell}
    results = run(
        tiny(tmp_path, market=market, microgrids=[microgrid(batteries=[BATTERY])]),
        {"real": CONFIG["Battery"] | {"params": params}},
        link("A.battery.set_p_kw", "real.schedules", unit="MW", as_list=True),
        link("real.P_gen", "A.battery.p_kw", unit="MW"),
        policy="open_loop",
    )
    planned_kw = column(results.units, "p_kw", stage="phase3")
    times = np.datetime64("2025-02-18T00:00") + np.timedelta64(5, "m") * np.arange(288)
    rows = [f"{time},{kw / 1e3!r}" for time, kw in zip(times, planned_kw.repeat(3).tolist(), strict=True)]
    (tmp_path / "set.csv").write_text("\n".join(["Date,MW", *rows]))

    def wire(world, database):
        battery = world.start("Battery", sim_id="real", **params).Battery()
        schedule = world.start("CSV", sim_start=START, datafile=str(tmp_path / "set.csv")).Data()
        world.connect(schedule, battery, ("MW", "schedules"), transform=lambda mw: [mw])
        world.connect(battery, database, "P_gen")

    plain_mw = plain_world(tmp_path / "plain.hdf5", 300, wire)["real.real", "P_gen"]
    assert planned_kw.max() > 19
    assert actual(results, "battery") == pytest.approx(1e3 * plain_mw.reshape(96, 3).mean(axis=1), abs=1e-4)


def test_a_recorder_in_another_process_can_call_mosaik(tmp_path):
    keys = {
        "cmd": "%(python)s -c 'import mosaik_hdf5; mosaik_hdf5.main()' %(addr)s",
        "params": {"step_size": 900, "duration": "%(duration)s"},
        "model_params": {"filename": "log.hdf5"},
    }
    results = run(farm(tmp_path), {"log": keys}, link("grid.p_kw", "log.export", unit="MW"))
    [export_mw] = series(tmp_path / "log.hdf5").values()
    assert 1e3 * export_mw == pytest.approx(column(results.grid, "p_kw", stage="actual"))


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("homes.P_out", {}, r"6 entities of the component homes have P_out: House_0, .* homes\.\*\.P_out"),
        ("homes.House_6.P_out", {}, "has no entity 'House_6'. Its entities are resid_0, House_0"),
        ("homes.House_1.P", {}, "has no attribute 'P' in its model House. Choose from: P_out"),
        ("homes.*.P_out", {"model": "House"}, "has no model 'House'. Choose from: ResidentialLoads"),
        ("homes.*.P_out", {"model_params": {"gridname": "x"}}, "takes no 'gridname' .* mean 'grid_name'"),
    ],
)
def test_an_entity_that_is_not_there_is_refused_as_the_run_starts(tmp_path, source, keys, message):
    houses = testbed.new("weather", tmp_path).with_name("households.txt")
    params = {"sim_start": START, "profile_file": str(houses), "grid_name": "hamlet"}
    homes = CONFIG["Homes"] | {"model_params": params} | keys
    with pytest.raises(testbed.InputError, match=message):
        run(farm(tmp_path), {"homes": homes}, link(source, "A.load.available_kw", unit="W"))
