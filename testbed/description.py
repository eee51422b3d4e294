"""What was read from a scenario, in words."""

from collections.abc import Sized

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.profile import power_kva
from scenarios.scenario import Scenario


def describe(scenario: Scenario) -> str:
    spec, market, limits, network = scenario.spec, scenario.market, scenario.limits, scenario.network
    tap = (
        f"taps -{limits.max_tap} to +{limits.max_tap} of {100 * limits.tap_step:g} %"
        if limits.max_tap
        else "no tap changer"
    )
    every = f" every {spec.control.replan_every_min} min" if spec.control.policy == "replan" else ""
    lines = {
        "Day": f"{spec.time.start} in {spec.time.timezone}, {scenario.clock.steps} steps",
        "Network": f"{spec.network.source}: {_count(network.buses, 'bus', 'buses')}, "
        f"{_count(network.branch_names, 'branch', 'branches')}, {limits.v_min_pu:g} to {limits.v_max_pu:g} pu, {tap}",
        "Without supply": ", ".join(f"bus {bus}" for bus in network.dead_buses),
        "Buy price": f"{_range(market.buy_price)} EUR/kWh",
        "Sell price": f"{_range(market.sell_price)} EUR/kWh",
        "Up reserve": f"at least {_range(market.min_reserve_kw[0])} kW, at {_range(market.reserve_price[0])} EUR/kWh",
        "Down reserve": f"at least {_range(market.min_reserve_kw[1])} kW, at {_range(market.reserve_price[1])} EUR/kWh",
        "Loads": _profiles(scenario, plants=False),
        "Renewables": _profiles(scenario, plants=True),
        "Control": f"{spec.control.policy}{every}, Phase 1 method {spec.control.phase1.method}, seed {spec.seed}",
        "Microgrids": str(len(scenario.microgrids)),
    }
    text = [
        f"{spec.name} is valid.",
        *(f"{label + ':':<16}{value}" for label, value in lines.items() if value),
    ]
    for microgrid in scenario.microgrids:
        units = [
            f"{_count(microgrid.generators, 'generator')} ({sum(g.p_max_kw for g in microgrid.generators):g} kW)",
            f"{_count(microgrid.batteries, 'battery', 'batteries')} ({sum(b.capacity_kwh for b in microgrid.batteries):g} kWh)",
            _count(microgrid.renewables, "renewable"),
            f"{int(microgrid.has_load)} load",
        ]
        text.append(
            f"  {microgrid.name} at bus {microgrid.bus}: " + ", ".join(u for u in units if u[0] != "0")
        )
    return "\n".join(text)


def _profiles(scenario: Scenario, plants: bool) -> str:
    profiles = [profile for profile in scenario.profiles if profile.is_plant == plants]
    if not profiles:
        return "none"
    total_kw = power_kva(profiles, np.array([p.forecast for p in profiles])).real.sum(axis=0) * (
        1 if plants else -1
    )
    given, error = sum(p.key in scenario.actual_levels for p in profiles), profiles[0].error
    rest = (
        f"drawn with std {error.std:g}, bias {error.bias:g}"
        if error.std or error.bias
        else "equal to the forecast"
    )
    reality = "given" if given == len(profiles) else f"given for {given}, else {rest}" if given else rest
    return f"{len(profiles)}, forecast {STEP_H * total_kw.sum():.0f} kWh, peak {total_kw.max():.0f} kW; reality {reality}"


def _range(values: Floats) -> str:
    return f"{values.min():.4g}" + (f" to {values.max():.4g}" if np.ptp(values) else "")


def _count(items: Sized, one: str, many: str = "") -> str:
    return f"{len(items)} {one if len(items) == 1 else many or one + 's'}"
