"""Large, varied scenarios: a drawn 20 kV network with as many different microgrids as asked for.

python -m benchmarks.generate FOLDER [--microgrids N] [--buses N] [--seed N]

The network and its load depend on the buses and the seed alone, and more microgrids share the same total
rating. So scenarios that differ only in their number of microgrids are about equally congested.
"""

from pathlib import Path
from typing import Any

import click
import numpy as np
import pandapower as pp
import pandas as pd
import yaml

import testbed
from scenarios.clock import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR

_HOURS = np.arange(STEPS_PER_DAY) / STEPS_PER_HOUR
_STEP = f"{STEP_MIN}min"
_KW_PER_BUS = 60.0  # of the network's own load at its peak
_FEEDERS = 5


def generate(folder: Path, microgrids: int, buses: int = 180, seed: int = 0) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    parents = _tree(buses, np.random.default_rng([seed, 0]))
    random = np.random.default_rng([seed, 1])
    size_kw = 2 * _KW_PER_BUS * buses / microgrids
    places = 1 + np.resize(random.permutation(buses - 1), microgrids)
    series = {
        "homes": _bumps(0.35, (7.5, 1.5, 0.3), (19.5, 2.5, 0.65)),
        "sell": _bumps(0.07, (8, 2, 0.05), (13, 3, 0.03), (19.5, 2, 0.09)),
    }
    sites = [_microgrid(f"MG{k + 1}", f"B{bus}", size_kw, random, series) for k, bus in enumerate(places)]
    network = _network(parents, places, sites, np.random.default_rng([seed, 2]))
    pp.to_json(network, str(folder / "network.json"))
    times = pd.date_range("2024-06-12", periods=STEPS_PER_DAY, freq=_STEP, tz="Europe/Berlin")
    pd.DataFrame({"time": times, **series}).to_csv(folder / "series.csv", index=False, float_format="%.5f")
    reserve_kw = round(0.12 * size_kw * microgrids)
    scenario = {
        "format": 1,
        "name": f"generated-{microgrids}",
        "description": f"Drawn at random from seed {seed}. None of it is real data.",
        "time": {"start": "2024-06-12", "timezone": "Europe/Berlin"},
        "network": {
            "source": "network.json",
            "voltage_limits_pu": [0.95, 1.05],
            "oltc": {"step_percent": 1.25, "max_percent": 2.5},
            "load_profile": _column("homes"),
        },
        "market": {
            "buy_price": _column("sell", offset=0.04),
            "sell_price": _column("sell"),
            "reserve_up_price": 0.012,
            "reserve_down_price": 0.008,
            "min_reserve_up_kw": reserve_kw,
            "min_reserve_down_kw": reserve_kw // 2,
        },
        "forecast_error": {"load": {"std": 0.1}, "renewable": {"std": 0.15}},
        "microgrids": sites,
    }
    path = folder / "scenario.yaml"
    path.write_text(yaml.safe_dump(scenario, sort_keys=False), encoding="utf-8")
    return path


def repeated(name: str, days: int, folder: Path) -> Path:
    """A copy of `ieee13` or `ieee37` whose data repeats its day, so that `time.days` may be this many."""
    scenario = testbed.new(name, folder)
    file = folder / "paper-profiles.csv"
    table = pd.concat([pd.read_csv(file, index_col=0)] * days)
    table.index = pd.date_range(table.index[0], periods=len(table), freq=_STEP)
    table.to_csv(file, index_label="time")
    return scenario


def _column(name: str, **keys: float) -> dict[str, Any]:
    return {"file": "series.csv", "column": name, **keys}


def _bumps(base: float, *bumps: tuple[float, float, float]) -> np.ndarray:
    """A day's profile: a base plus Gaussian bumps, each given by its hour, width in hours and height."""
    return base + sum(height * np.exp(-(((_HOURS - hour) / width) ** 2)) for hour, width, height in bumps)


def _tree(buses: int, random: np.random.Generator) -> list[int]:
    """The parent of each bus but the slack. Feeders take turns to grow, mostly at their ends."""
    parents = []
    for bus in range(1, buses):
        steps_back = int(random.geometric(0.45))  # along its feeder
        feeder_head = (bus - 1) % _FEEDERS + 1
        if bus == feeder_head:
            parents.append(0)
        else:
            parents.append(max(bus - _FEEDERS * steps_back, feeder_head))
    return parents


def _microgrid(
    name: str, bus: str, size_kw: float, random: np.random.Generator, series: dict[str, np.ndarray]
) -> dict[str, Any]:
    """A microgrid's scenario keys. Its load and PV profiles are added to `series`."""

    def drawn(low: float, high: float, unit: float = 1.0) -> float:
        return float(f"{unit * random.uniform(low, high):.4g}")

    series[f"{name} demand"] = _bumps(
        drawn(0.2, 0.5), (drawn(7, 13), drawn(2, 4), 0.3), (drawn(16, 21), 2.5, 0.2)
    )
    daylight = np.maximum(np.cos((_HOURS - drawn(12.3, 13.7)) * np.pi / 15), 0) ** 2
    series[f"{name} sun"] = drawn(0.7, 0.95) * daylight * (1 - _bumps(0, (drawn(9, 17), 1, drawn(0, 0.4))))
    generators = []
    for k in range(random.choice([0, 1, 1, 2])):
        kw = drawn(0.2, 0.7, size_kw)
        generator = {
            "name": f"generator {k + 1}",
            "p_min_kw": round(drawn(0, 0.1) * kw, 2),
            "p_max_kw": kw,
            "s_max_kva": round(1.15 * kw, 2),
            "cost": {"a": drawn(0.04, 0.2, 1 / kw), "b": drawn(0.05, 0.16), "c": drawn(0, 0.002, kw)},
        }
        generators.append(generator)
    batteries = []
    for k in range(random.choice([0, 1, 1, 2])):
        kw = drawn(0.1, 0.3, size_kw)
        battery = {
            "name": f"battery {k + 1}",
            "p_max_kw": kw,
            "q_max_kvar": round(kw / 2, 2),
            "capacity_kwh": drawn(1, 4, kw),
            "soc_initial_percent": drawn(30, 70),
            "soc_min_percent": 10,
            "soc_max_percent": 90,
            "ramp_cost": drawn(0.02, 0.15, 1 / kw),
        }
        batteries.append(battery)
    solar_kw = drawn(0.5, 1.5, size_kw)
    solar = {"name": "solar", "rated_kw": solar_kw, "q_max_kvar": round(0.4 * solar_kw, 2)}
    return {
        "name": name,
        "bus": bus,
        "load": {
            "forecast_kw": _column(f"{name} demand", scale=drawn(0.1, 0.3, size_kw)),
            "power_factor": drawn(0.9, 0.98),
        },
        "generators": generators,
        "batteries": batteries,
        "renewables": [solar | {"forecast_kw": _column(f"{name} sun", scale=solar_kw)}],
    }


def _network(
    parents: list[int], places: np.ndarray, sites: list[dict[str, Any]], random: np.random.Generator
) -> Any:
    """Each line can carry all load behind it, and all generation. The first feeder's head cannot, at noon."""
    buses = len(parents) + 1
    own_kw = np.append(0, _KW_PER_BUS * random.uniform(0.4, 1.6, buses - 1))
    taken_kw = own_kw.copy()  # the most that each bus, with all behind it, can draw
    given_kw = np.zeros(buses)  # and the most that it can inject
    for bus, site in zip(places, sites, strict=True):
        stored_kw = sum(battery["p_max_kw"] for battery in site["batteries"])
        taken_kw[bus] += site["load"]["forecast_kw"]["scale"] + stored_kw
        generators_kw = sum(generator["p_max_kw"] for generator in site["generators"])
        given_kw[bus] += site["renewables"][0]["rated_kw"] + stored_kw + generators_kw
    for bus in range(buses - 1, 0, -1):
        taken_kw[parents[bus - 1]] += taken_kw[bus]
        given_kw[parents[bus - 1]] += given_kw[bus]
    rating_kva = np.maximum(1.2 * np.maximum(taken_kw, given_kw), 500)
    rating_kva[1] = 0.3 * given_kw[1]
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 20, name=[f"B{bus}" for bus in range(buses)])
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, range(1, buses), own_kw[1:] / 1e3, 0.3 * own_kw[1:] / 1e3)
    lengths_km = random.uniform(0.2, 0.8, buses - 1) * min(180 / buses, 1) ** 2
    pp.create_lines_from_parameters(
        net,
        from_buses=parents,
        to_buses=range(1, buses),
        length_km=lengths_km,
        r_ohm_per_km=0.2,
        x_ohm_per_km=0.12,
        c_nf_per_km=250,
        max_i_ka=rating_kva[1:] / (20e3 * 3**0.5),
    )
    return net


@click.command(help=__doc__)
@click.argument("folder", type=Path)
@click.option("--microgrids", type=click.IntRange(1, 1000), default=100, show_default=True)
@click.option("--buses", type=click.IntRange(_FEEDERS + 1, 10_000), default=180, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def main(folder: Path, microgrids: int, buses: int, seed: int) -> None:
    click.echo(generate(folder, microgrids, buses, seed))


if __name__ == "__main__":
    main()
