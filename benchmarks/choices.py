"""Phase 1 on ieee13 with unit commitment, against the central mixed-integer solve.

python -m benchmarks.choices
"""

from typing import Any

import testbed
from benchmarks.measuring import head, row

_GENERATORS = "MG1.generators.0", "MG1.generators.1", "MG2.generators.0", "MG3.generators.0"
ON_OFF = {"start_cost": 0.2, "min_up_min": 120, "min_down_min": 60}
_UNPAID = {"market.reserve_up_price": 0, "market.reserve_down_price": 0}


def each(key: str, value: object) -> dict[str, Any]:
    """The overrides that give every generator this value."""
    return {f"microgrids.{generator}.{key}": value for generator in _GENERATORS}


CASES = {
    "None": {},
    "Reserve unpaid": _UNPAID,
    "Reserve unpaid, `c` 0.15": _UNPAID | each("cost.c", 0.15),
    "`c` 0.2": each("cost.c", 0.2),
    "`c` 0.3": each("cost.c", 0.3),
    "`c` 0.4": each("cost.c", 0.4),
    "`c` 0.5": each("cost.c", 0.5),
    "`c` 0.5, up reserve of 200 kW": each("cost.c", 0.5) | {"market.min_reserve_up_kw": 200},
}


def main() -> None:
    head("Other changes", "Plan, EUR", "Central, EUR", "Bound, EUR", "Gap, %", "Rounds", "Phase 1, s")
    for name, changes in CASES.items():
        overrides = each("on_off", ON_OFF) | changes | {"control.phase1.time_limit_s": 60}
        summary = testbed.plan("ieee13", overrides=overrides).summary
        first = summary["phase1"]
        if first["heuristic"]:
            costs = [f"{first[key]:.3f}" for key in ("cost_eur", "central_cost_eur", "lower_bound_eur")]
            costs.append(f"{first['gap_percent']:z.2f}")
        else:
            costs = [f"{first['cost_eur']:.3f}", "", "", "Exact"]
        row([name, *costs, first["rounds"], summary["seconds"]["phase1"]])


if __name__ == "__main__":
    main()
