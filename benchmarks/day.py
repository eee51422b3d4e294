"""A day with hourly re-planning and its day-ahead phases, each against a peer on the same feeder.

python -m benchmarks.day [SCENARIO...]
"""

from contextlib import suppress
from statistics import median
from time import perf_counter

import numpy as np
import pandapower as pp

import testbed
from benchmarks.measuring import apart, arguments_or, head, peak_mb, row, timed
from scenarios.clock import STEPS_PER_DAY
from scenarios.networks.network import quiet_pandapower
from testbed.commands.stored_problems import StoredProblems

_ERRORS = {"forecast_error.load.std": 0.1, "forecast_error.renewable.std": 0.15}
_REPEATS = 5  # the day and the power flows take turns, since a shared machine's speed drifts
_CENTRAL_LIMIT_S = 15.0


def _with_errors(name: str) -> testbed.Scenario:
    """Without any error, re-planning would have nothing to do."""
    scenario = testbed.load(name)
    uncertain = any(profile.is_uncertain for profile in scenario.profiles)
    return scenario if uncertain else testbed.load(name, overrides=_ERRORS)


def _feeder(stored: StoredProblems) -> tuple[pp.pandapowerNet, np.ndarray]:
    """The network with its members, and their power after Phase 1 in MVA."""
    network = stored.scenario.network
    run = stored.run
    net = network.passive()
    pp.create_sgens(net, [network.buses[bus] for bus in run.members.bus], 0.0)
    p_kw, q_kvar = (run.rows("injections", "phase1", column) for column in ("p_kw", "q_kvar"))
    return net, (p_kw + 1j * q_kvar) / 1e3


def power_flows(stored: StoredProblems) -> float:
    """The seconds spent in a plain call of `runpp` for each step of the day."""
    net, mva = _feeder(stored)
    seconds = 0.0
    for step in range(STEPS_PER_DAY):
        net.sgen["p_mw"], net.sgen["q_mvar"] = mva[:, step].real, mva[:, step].imag
        seconds += timed(lambda: pp.runpp(net, numba=False))
    return seconds


def timed_run(scenario: testbed.Scenario, policy: str | None = None) -> tuple[testbed.Results, float]:
    """The results, and the seconds until all of their tables are ready."""
    began = perf_counter()
    results = testbed.run(scenario, policy=policy)
    return results, perf_counter() - began


def optimal_power_flows(stored: StoredProblems) -> tuple[float, int]:
    """The seconds spent in `runopp` on each step's Phase 2 less the tap, and how many converge."""
    net, mva = _feeder(stored)
    count = len(stored.run.microgrids)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = stored.scenario.spec.network.voltage_limits_pu
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    net.sgen["controllable"] = net.sgen.index < count
    pp.create_poly_costs(net, range(count), "sgen", cp1_eur_per_mw=0, cp2_eur_per_mw2=1e3)
    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", cp1_eur_per_mw=1)
    seconds = 0.0
    converged = 0

    def solve() -> None:
        with suppress(pp.OPFNotConverged):
            pp.runopp(net, numba=False)

    for step in range(STEPS_PER_DAY):
        problem = stored.problem(step)
        net.sgen["p_mw"], net.sgen["q_mvar"] = mva[:, step].real, mva[:, step].imag
        for end, bounds in ("min", problem.low), ("max", problem.high):
            net.sgen.loc[: count - 1, [f"{end}_p_mw", f"{end}_q_mvar"]] = bounds.reshape(2, -1).T / 1e3
        net.poly_cost.loc[: count - 1, "cp1_eur_per_mw"] = 1 - 2 * problem.p_kw  # so that dp and losses cost
        seconds += timed(solve)
        if net.OPF_converged:
            converged += 1
    return seconds, converged


def peer_mb(name: str) -> float:
    """The peak memory of a process that has read the scenario and done power flows."""
    with quiet_pandapower():
        net = testbed.load(name).network.passive()
        for _ in range(STEPS_PER_DAY):
            pp.runpp(net, numba=False)
    return peak_mb()


def day_mb(name: str) -> float:
    testbed.run(_with_errors(name))
    return peak_mb()


def measure(name: str) -> list[tuple[str, float, float]]:
    """Each measure's name, with the seconds here and the peer's."""
    scenario = _with_errors(name)
    days = []
    flows = []
    with quiet_pandapower():
        for _ in range(_REPEATS):
            results, seconds = timed_run(scenario)
            days.append(results.summary["seconds"] | {"total": seconds})
            stored = StoredProblems(results)
            flows.append(power_flows(stored))
        optimal_s, converged = optimal_power_flows(stored)
    central = [timed(lambda: stored.phase1_costs_eur(0, _CENTRAL_LIMIT_S)) for _ in range(_REPEATS)]
    total, phase1, phase2 = (median(day[key] for day in days) for key in ("total", "phase1", "phase2"))
    return [
        (f"The day, against {STEPS_PER_DAY} `runpp`", total, median(flows)),
        (f"Phase 2, against {STEPS_PER_DAY} `runopp` ({converged} converge)", phase2, optimal_s),
        ("Phase 1, against the central solve in cvxpy", phase1, median(central)),
    ]


def main() -> None:
    head("Scenario", "Measure", "Here", "Peer", "Ratio")
    for name in arguments_or("ieee13", "ieee37"):
        for what, own_s, peer_s in apart(measure, name):
            row([f"`{name}`", f"{what}, s", own_s, peer_s, own_s / peer_s])
        own = apart(day_mb, name)
        peer = apart(peer_mb, name)
        row([f"`{name}`", "The day's peak memory, against `runpp`, MB", own, peer, own / peer])


if __name__ == "__main__":
    main()
