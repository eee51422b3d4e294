"""Nodal pricing on a week of real days: the plan against Ipopt's, and the time of a day under `mpc`.

python -m benchmarks.nodal
"""

import testbed
from benchmarks.day import power_flows
from benchmarks.measuring import head, row
from scenarios.networks.network import quiet_pandapower
from testbed.commands.stored_problems import StoredProblems
from tests import reference_nodal

_DAYS = [f"2022-05-{day:02}" for day in range(9, 16)]


def measure(day: str) -> list[object]:
    scenario = testbed.load("belgium", overrides={"time.start": day})
    uniform = testbed.plan(scenario)
    results = testbed.run(scenario, policy="mpc")
    summary = results.summary
    taps = results.grid.query("stage == 'phase3'").tap.to_numpy()
    central_eur, _ = reference_nodal.optimum(scenario, taps)
    costs_eur = uniform.summary["planned"]["cost_eur"], summary["planned"]["cost_eur"]
    with quiet_pandapower():
        peer_s = power_flows(StoredProblems(uniform))
    return [
        day,
        f"{central_eur:.2f}",
        *(f"{100 * (eur - central_eur) / abs(central_eur):.3f}" for eur in costs_eur),
        summary["phase1"]["rounds"],
        summary["seconds"]["total"] / peer_s,
    ]


def main() -> None:
    head("Day", "Central, EUR", "Uniform above it, %", "Nodal, %", "Rounds", "`mpc` over 96 `runpp`")
    for day in _DAYS:
        row(measure(day))


if __name__ == "__main__":
    main()
