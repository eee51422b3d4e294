"""A day with hourly re-planning and its day-ahead phases, each against a peer on the same feeder.

python -m benchmarks.day [SCENARIO...]
"""

import sys
from contextlib import suppress
from statistics import median

import numpy as np
import pandapower as pp

import testbed
from benchmarks.measuring import apart, head, peak_mb, row, timed
from scenarios.networks.network import quiet_pandapower
from testbed.commands.stored_problems import StoredProblems

_ERRORS = {"forecast_error.load.std": 0.1, "forecast_error.renewable.std": 0.15}
_REPEATS = 3  # the day and the power flows take turns, since a shared machine's speed drifts


def _with_errors(name: str) -> testbed.Scenario:
    """Without any error, re-planning would have nothing to do."""
    scenario = testbed.load(name)
    uncertain = any(profile.is_uncertain for profile in scenario.profiles)
    return scenario if uncertain else testbed.load(name, overrides=_ERRORS)


def _feeder(stored: StoredProblems) -> tuple[pp.pandapowerNet, np.ndarray]:
    """The network with its members, and their power after Phase 1 in MVA."""
    network, run = stored.scenario.network, stored.run
    pp.create_sgens(net := network.passive(), [network.buses[bus] for bus in run.members.bus], 0.0)
    p_kw, q_kvar = (run.rows("injections", "phase1", column) for column in ("p_kw", "q_kvar"))
    return net, (p_kw + 1j * q_kvar) / 1e3


def power_flows(stored: StoredProblems) -> float:
    """The time within 96 plain calls of `runpp`."""
    (net, mva), seconds = _feeder(stored), 0.0
    for step in range(96):
        net.sgen["p_mw"], net.sgen["q_mvar"] = mva[:, step].real, mva[:, step].imag
        seconds += timed(lambda: pp.runpp(net, numba=False))
    return seconds


def optimal_power_flows(stored: StoredProblems) -> tuple[float, int]:
    """The time within 96 calls of `runopp` on Phase 2's problem less the tap, and how many converge."""
    (net, mva), count, limits = _feeder(stored), len(stored.run.microgrids), stored.scenario.limits
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = limits.v_min_pu, limits.v_max_pu
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    net.sgen["controllable"] = net.sgen.index < count
    pp.create_poly_costs(net, range(count), "sgen", cp1_eur_per_mw=0, cp2_eur_per_mw2=1e3)
    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", cp1_eur_per_mw=1)
    seconds, converged = 0.0, 0

    def solve() -> None:
        with suppress(pp.OPFNotConverged):
            pp.runopp(net, numba=False)

    for step in range(96):
        problem = stored.problem(step)
        net.sgen["p_mw"], net.sgen["q_mvar"] = mva[:, step].real, mva[:, step].imag
        for end, bounds in ("min", problem.low), ("max", problem.high):
            net.sgen.loc[: count - 1, [f"{end}_p_mw", f"{end}_q_mvar"]] = bounds.reshape(2, -1).T / 1e3
        net.poly_cost.loc[: count - 1, "cp1_eur_per_mw"] = 1 - 2 * problem.p_kw  # so that dp and losses cost
        seconds, converged = seconds + timed(solve), converged + net.OPF_converged
    return seconds, converged


def peer_mb(name: str) -> float:
    """Of a process that has read the scenario and done power flows."""
    with quiet_pandapower():
        net = testbed.load(name).network.passive()
        for _ in range(96):
            pp.runpp(net, numba=False)
    return peak_mb()


def day_mb(name: str) -> float:
    testbed.run(_with_errors(name))
    return peak_mb()


def measure(name: str) -> list[tuple[str, float, float]]:
    scenario, days, flows = _with_errors(name), [], []
    with quiet_pandapower():
        for _ in range(_REPEATS):
            days.append((results := testbed.run(scenario)).summary["seconds"])
            flows.append(power_flows(stored := StoredProblems(results)))
        optimal_s, converged = optimal_power_flows(stored)
    central = [timed(lambda: stored.phase1_costs_eur(0, 15.0)) for _ in range(_REPEATS)]
    total, phase1, phase2 = (median(day[key] for day in days) for key in ("total", "phase1", "phase2"))
    return [
        ("The day, against 96 `runpp`", total, median(flows)),
        (f"Phase 2, against 96 `runopp` ({converged} converge)", phase2, optimal_s),
        ("Phase 1, against the central solve in cvxpy", phase1, median(central)),
    ]


def main() -> None:
    head("Scenario", "Measure", "Here", "Peer", "Ratio")
    for name in sys.argv[1:] or ("ieee13", "ieee37", "belgium"):
        for what, own_s, peer_s in apart(measure, name):
            row([f"`{name}`", f"{what}, s", own_s, peer_s, own_s / peer_s])
        own, peer = apart(day_mb, name), apart(peer_mb, name)
        row([f"`{name}`", "The day's peak memory, against `runpp`, MB", own, peer, own / peer])


if __name__ == "__main__":
    main()
