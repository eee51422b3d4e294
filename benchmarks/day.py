"""Time and memory of a day with hourly re-planning, against 96 plain pandapower power flows.

python benchmarks/day.py [SCENARIO...]
"""

import multiprocessing
import platform
import resource
import sys
from time import perf_counter

import pandapower as pp
from threadpoolctl import threadpool_limits

import testbed
from scenarios.networks.network import quiet_pandapower


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(name: str) -> str:
    """The peer runs first, in the same process: its memory is that of the libraries and the power flows."""
    scenario = testbed.load(name)
    net = scenario.network.passive()
    loads = [profile for profile in scenario.profiles if not profile.is_plant]
    with threadpool_limits(1), quiet_pandapower():
        pp.create_loads(net, [scenario.network.buses[load.bus] for load in loads], 0.0)
        began = perf_counter()
        for step in range(scenario.clock.steps):
            net.load["p_mw"] = [-load.kva_per_level.real * load.forecast[step] / 1e3 for load in loads]
            pp.runpp(net, numba=False)
        peer_s, peer_mb = perf_counter() - began, peak_mb()
    day_s, day_mb = testbed.run(scenario).summary["seconds"]["total"], peak_mb()
    time = f"{day_s:.1f} | {peer_s:.1f} | {day_s / peer_s:.1f}"
    return f"| `{scenario.name}` | {time} | {day_mb:.0f} | {peer_mb:.0f} | {day_mb / peer_mb:.1f} |"


def main() -> None:
    print(f"{platform.machine()}, {multiprocessing.cpu_count()} cores, Python {platform.python_version()}\n")
    print(
        "| Scenario | Day, s | Peer, s | Ratio | Day, peak MB | Peer, peak MB | Ratio |\n" + "|---" * 7 + "|"
    )
    for name in sys.argv[1:] or ("belgium", "ieee13", "ieee37"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # a fresh process has its own peak
            print(pool.apply(measure, [name]), flush=True)
            pool.close()
            pool.join()


if __name__ == "__main__":
    main()
