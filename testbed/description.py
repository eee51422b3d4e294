"""What was read from a scenario, in words."""

from collections.abc import Sized

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.microgrid import Microgrid
from scenarios.profile import power_kva
from scenarios.scenario import Scenario


def describe(scenario: Scenario) -> str:
    spec, market, control = scenario.spec, scenario.market, scenario.spec.control
    up, down = (
        f"at least {_range(least_kw)} kW, at {_range(price)} EUR/kWh"
        for least_kw, price in zip(market.min_reserve_kw, market.reserve_price, strict=True)
    )
    every = f" every {control.replan_every_min} min" if control.policy == "replan" else ""
    lines = {
        "Day": f"{spec.time.start} in {spec.time.timezone}, {scenario.clock.steps} steps",
        "Network": _network(scenario),
        "Without supply": ", ".join(f"bus {bus}" for bus in scenario.network.dead_buses),
        "Buy price": f"{_range(market.buy_price)} EUR/kWh",
        "Sell price": f"{_range(market.sell_price)} EUR/kWh",
        "Up reserve": up,
        "Down reserve": down,
        "Loads": _profiles(scenario, plants=False),
        "Renewables": _profiles(scenario, plants=True),
        "Control": f"{control.policy}{every}, Phase 1 method {control.phase1.method}, seed {spec.seed}",
        "Microgrids": str(len(scenario.microgrids)),
    }
    rows = [f"{label + ':':<16}{value}" for label, value in lines.items() if value]
    return "\n".join([f"{spec.name} is valid.", *rows, *map(_microgrid, scenario.microgrids)])


def _network(scenario: Scenario) -> str:
    network, limits = scenario.network, scenario.limits
    taps = f"taps -{limits.max_tap} to +{limits.max_tap} of {100 * limits.tap_step:g} %"
    parts = [
        _count(network.buses, "bus", "buses"),
        _count(network.branch_names, "branch", "branches"),
        f"{limits.v_min_pu:g} to {limits.v_max_pu:g} pu",
        taps if limits.max_tap else "no tap changer",
    ]
    return f"{scenario.spec.network.source}: {', '.join(parts)}"


def _microgrid(microgrid: Microgrid) -> str:
    generators, batteries = microgrid.generators, microgrid.batteries
    parts = [
        f"{_count(generators, 'generator', 'generators')} ({sum(g.p_max_kw for g in generators):g} kW)",
        f"{_count(batteries, 'battery', 'batteries')} ({sum(b.capacity_kwh for b in batteries):g} kWh)",
        _count(microgrid.renewables, "renewable", "renewables"),
        f"{int(microgrid.has_load)} load",
    ]
    return f"  {microgrid.name} at bus {microgrid.bus}: {', '.join(p for p in parts if p[0] != '0')}"


def _profiles(scenario: Scenario, plants: bool) -> str:
    profiles = [profile for profile in scenario.profiles if profile.is_plant == plants]
    if not profiles:
        return "none"
    levels = np.array([profile.forecast for profile in profiles])
    total_kw = power_kva(profiles, levels).real.sum(axis=0) * (1 if plants else -1)
    given, error = sum(p.key in scenario.actual_levels for p in profiles), profiles[0].error
    drawn = f"drawn with std {error.std:g}, bias {error.bias:g}"
    rest = drawn if error.std or error.bias else "equal to the forecast"
    reality = "given" if given == len(profiles) else f"given for {given}, else {rest}" if given else rest
    forecast = f"forecast {STEP_H * total_kw.sum():.0f} kWh, peak {total_kw.max():.0f} kW"
    return f"{len(profiles)}, {forecast}; reality {reality}"


def _range(values: Floats) -> str:
    return f"{values.min():.4g}" + (f" to {values.max():.4g}" if np.ptp(values) else "")


def _count(items: Sized, one: str, many: str) -> str:
    return f"{len(items)} {one if len(items) == 1 else many}"
