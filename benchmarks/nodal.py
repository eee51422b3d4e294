"""Nodal pricing on a week of real days: the plan against Ipopt's.

python -m benchmarks.nodal
"""

import testbed
from benchmarks.measuring import head, row
from tests import reference_nodal

_DAYS = [f"2022-05-{day:02}" for day in range(9, 16)]


def measure(day: str) -> list[object]:
    scenario = testbed.load("belgium", overrides={"time.start": day})
    uniform = testbed.plan(scenario)
    results = testbed.plan(scenario, overrides={"control.pricing": "nodal"})
    summary = results.summary
    taps = results.grid.query("stage == 'phase3'").tap.to_numpy()
    central_eur, _ = reference_nodal.optimum(scenario, taps)
    costs_eur = uniform.summary["planned"]["cost_eur"], summary["planned"]["cost_eur"]
    return [
        day,
        f"{central_eur:.2f}",
        *(f"{100 * (eur - central_eur) / abs(central_eur):.3f}" for eur in costs_eur),
        summary["phase1"]["rounds"],
    ]


def main() -> None:
    head("Day", "Central, EUR", "Uniform above it, %", "Nodal, %", "Rounds")
    for day in _DAYS:
        row(measure(day))


if __name__ == "__main__":
    main()
