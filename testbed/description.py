"""What was read from a scenario, in words."""

from collections.abc import Sized

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.document import Key, dotted_key
from scenarios.microgrid import Microgrid
from scenarios.profile import power_kva
from scenarios.scenario import Scenario
from scenarios.spec import Control, Kind, Process


def describe(scenario: Scenario) -> str:
    spec, market, control = scenario.spec, scenario.market, scenario.spec.control
    up, down = (
        f"at least {_range(least_kw)} kW, at {_range(price)} EUR/kWh"
        for least_kw, price in zip(market.min_reserve_kw, market.reserve_price, strict=True)
    )
    days, dead = _count(scenario.clock.days, "day", "days"), scenario.network.dead_buses
    lines = {
        "Time": f"{days} from {spec.time.start} in {spec.time.timezone}, {scenario.clock.steps} steps",
        "Network": _network(scenario),
        "Without supply": ", ".join(f"bus {bus}" for bus in dead[:20])
        + f" and {len(dead) - 20} more" * (len(dead) > 20),
        "Buy price": f"{_range(market.buy_price)} EUR/kWh",
        "Sell price": f"{_range(market.sell_price)} EUR/kWh",
        "Up reserve": up,
        "Down reserve": down,
        "Imbalance": _imbalance(scenario),
        "Loads": _profiles(scenario, "load"),
        "Solar": _profiles(scenario, "solar"),
        "Wind": _profiles(scenario, "wind"),
        "Control": f"{_policy(control)}, Phase 1 method {control.phase1.method}, seed {spec.seed}",
        "Microgrids": str(len(scenario.microgrids)),
    }
    rows = [f"{label + ':':<16}{value}" for label, value in lines.items() if value]
    rows += [*map(_microgrid, scenario.microgrids), *_files(scenario)]
    rows += [f"Warning: {doubt}" for doubt in scenario.warnings]
    return "\n".join([f"{spec.name} is valid{', with warnings' * bool(scenario.warnings)}.", *rows])


def _files(scenario: Scenario) -> list[str]:
    """How each column was read. Series that read it alike share an entry."""
    keys: dict[str, list[Key]] = {}
    for key, note in scenario.notes.items():
        keys.setdefault(note, []).append(key)
    lines = ["Data files:"] * bool(keys)
    for note, (key, *others) in keys.items():
        lines += [f"  {dotted_key(key)}" + f" and {len(others)} more" * bool(others), f"    {note}"]
    return lines


def _network(scenario: Scenario) -> str:
    network, limits = scenario.network, scenario.limits
    taps = f"taps -{limits.max_tap} to +{limits.max_tap} of {100 * limits.tap_step:g} %"
    parts = [
        _count(network.buses, "bus", "buses"),
        _count(network.branch_names, "branch", "branches"),
        f"{limits.v_min_pu:g} to {limits.v_max_pu:g} pu",
        taps if limits.max_tap else "no tap changer",
    ]
    return f"{scenario.spec.network.source}: {'; '.join([', '.join(parts), *network.notes])}"


def _microgrid(microgrid: Microgrid) -> str:
    generators, batteries = microgrid.generators, microgrid.batteries
    parts = [
        f"{_count(generators, 'generator', 'generators')} ({sum(g.p_max_kw for g in generators):g} kW)",
        f"{_count(batteries, 'battery', 'batteries')} ({sum(b.capacity_kwh for b in batteries):g} kWh)",
        _count(microgrid.renewables, "renewable", "renewables"),
        f"{int(microgrid.has_load)} load",
    ]
    return f"  {microgrid.name} at bus {microgrid.bus}: {', '.join(p for p in parts if p[0] != '0')}"


def _policy(control: Control) -> str:
    if not control.replans:
        return control.policy
    triggers = control.replan_on
    parts = [
        f"{control.policy} every {control.replan_every_min} min",
        triggers.error_kw and f"on an error over {triggers.error_kw:g} kW",
        triggers.violation and "on a violation",
        control.look_ahead_min and f"looking {control.look_ahead_min} min ahead",
        control.policy == "robust" and f"risk {control.risk:g}",
    ]
    return ", ".join(part for part in parts if isinstance(part, str))


def _imbalance(scenario: Scenario) -> str:
    prices, process = scenario.imbalance, scenario.spec.forecast_error.imbalance_price
    text = f"shortage {_range(prices.shortage_price)}, surplus {_range(prices.surplus_price)} EUR/kWh"
    return text + (f"; reality drawn with {_process(process)}" if process else "")


def _profiles(scenario: Scenario, kind: Kind) -> str:
    profiles = [profile for profile in scenario.profiles if profile.kind == kind]
    if not profiles:
        return ""
    levels = np.array([profile.forecast for profile in profiles])
    total_kw = power_kva(profiles, levels).real.sum(axis=0) * (-1 if kind == "load" else 1)
    given, error = sum(p.key in scenario.actual_levels for p in profiles), profiles[0].error
    sites = f"site correlation {error.site_correlation:g}"
    rest = f"drawn with {_process(error)}, {sites}" if error.std or error.bias else "equal to the forecast"
    if (pool := scenario.pools.get(scenario.spec.forecast_error.key_for(kind))) is not None:
        rest = f"resampled from {_count(pool.days, 'day', 'days')}, {sites}"
    reality = "given" if given == len(profiles) else f"given for {given}, else {rest}" if given else rest
    text = f"{len(profiles)}, forecast {STEP_H * total_kw.sum():.0f} kWh, peak {total_kw.max():.0f} kW"
    text += f"; reality {reality}" + f"; intraday skill {error.skill:g}" * bool(error.skill)
    if recorded := [profile.issues for profile in profiles if profile.issues is not None]:
        issues = _count(max(recorded, key=len), "issue", "issues")
        text += f"; {len(recorded)} with recorded forecasts, up to {issues}"
    return text


def _process(process: Process) -> str:
    return f"std {process.std:g}, bias {process.bias:g}, correlation {process.correlation:g}"


def _range(values: Floats) -> str:
    return f"{values.min():.4g}" + (f" to {values.max():.4g}" if np.ptp(values) else "")


def _count(items: Sized, one: str, many: str) -> str:
    return f"{len(items)} {one if len(items) == 1 else many}"
