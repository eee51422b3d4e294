"""What was read from a scenario, in words."""

from collections.abc import Sized

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.files.document import Key, dotted_key
from scenarios.model.microgrid import Microgrid
from scenarios.model.profile import power_kva
from scenarios.plugins.references import extensions, named, parts, runs_code
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.control import Control
from scenarios.spec.forecast_errors import Kind, Process
from scenarios.spec.microgrid import MicrogridSpec

_KINDS: dict[str, Kind] = {"Loads": "load", "Solar": "solar", "Wind": "wind"}


def describe(portfolio: Portfolio) -> str:
    spec, days = portfolio.spec, _count(portfolio.clock.days, "day", "days")
    lines = {"Time": f"{days} from {spec.time.start} in {spec.time.timezone}, {portfolio.clock.steps} steps"}
    lines |= _trade(portfolio) if isinstance(portfolio, Scenario) else {}
    lines |= {label: _profiles(portfolio, kind) for label, kind in _KINDS.items()}
    if isinstance(portfolio, Scenario):
        control = portfolio.spec.control
        lines["Control"] = (
            f"{_policy(control)}, Phase 1 method {control.phase1.method}, seed {portfolio.spec.seed}"
        )
        lines["Control"] += ", each MGCC in a subprocess" * (control.mgcc == "subprocess")
    lines["Microgrids"] = str(len(portfolio.microgrids))
    rows = [f"{label + ':':<16}{value}" for label, value in lines.items() if value]
    rows += [
        *map(_microgrid, portfolio.microgrids, spec.microgrids),
        *_events(portfolio),
        *_plugins(portfolio),
        *_files(portfolio),
    ]
    rows += [f"Warning: {doubt}" for doubt in portfolio.warnings]
    what = "valid" if isinstance(portfolio, Scenario) else "a valid owner's file"
    return "\n".join([f"{spec.name} is {what}{', with warnings' * bool(portfolio.warnings)}.", *rows])


def _trade(scenario: Scenario) -> dict[str, str]:
    market, dead = scenario.market, scenario.network.dead_buses
    up, down = (
        f"at least {_range(least_kw)} kW, at {_range(price)} EUR/kWh"
        for least_kw, price in zip(market.min_reserve_kw, market.reserve_price, strict=True)
    )
    terms = (
        f"must last {60 * market.reserve_h:g} min" * (market.reserve_h > STEP_H),
        "only what is deliverable meets the minimums" * (scenario.spec.control.min_reserve == "deliverable"),
        f"calls of {_range(scenario.activation.asked_kw)} kW" * bool(scenario.activation.asked_kw.any()),
    )
    return {
        "Network": _network(scenario),
        "Without supply": ", ".join(f"bus {bus}" for bus in dead[:20])
        + f" and {len(dead) - 20} more" * (len(dead) > 20),
        "Buy price": f"{_range(market.buy_price)} EUR/kWh",
        "Sell price": f"{_range(market.sell_price)} EUR/kWh",
        "Up reserve": up,
        "Down reserve": down,
        "Reserve": "; ".join(filter(None, terms)),
        "Imbalance": _imbalance(scenario),
    }


def _events(portfolio: Portfolio) -> list[str]:
    lines = ["Events:"] * bool(portfolio.spec.events)
    for event in portfolio.spec.events:
        when = (
            f"at {event.at}" + " every day" * (" " not in event.at and portfolio.spec.time.days > 1)
            if event.at
            else "from the start"
        )
        if event.per_day is not None:
            when = f"drawn, {event.per_day:g} a day" + (
                f" between {' and '.join(event.between)}" if event.between else ""
            )
        length = f"for {event.duration_min} min" if event.duration_min else "to the end"
        effect = "".join(f", {key} {value}" for key, value in event.effect.items())
        lines.append(f"  {event.kind}{effect}: {when}, {length}")
    return lines


def _plugins(portfolio: Portfolio) -> list[str]:
    found = extensions(portfolio.spec)
    flag = ", which run only with --allow-code" * any(map(runs_code, found.values()))
    return [f"Plug-ins{flag}:"] * bool(found) + [
        f"  {dotted_key(key)}: {named(each)}" for key, each in found.items()
    ]


def _files(scenario: Portfolio) -> list[str]:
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
    taps += f" at {limits.move_eur:g} EUR a move" * bool(limits.move_eur)
    taps += f", up to {limits.max_moves} moves a day" * (limits.max_moves is not None)
    parts = [
        _count(network.buses, "bus", "buses"),
        _count(network.branch_names, "branch", "branches"),
        f"{limits.v_min_pu:g} to {limits.v_max_pu:g} pu",
        taps if limits.max_tap else "no tap changer",
    ]
    return f"{scenario.spec.network.source}: {'; '.join([', '.join(parts), *network.notes])}"


def _microgrid(microgrid: Microgrid, spec: MicrogridSpec) -> str:
    if spec.address is not None:
        return f"  {spec.name} at bus {spec.bus}: served by its owner at {spec.address}"
    generators, batteries = microgrid.generators, microgrid.batteries
    parts = [
        f"{_count(generators, 'generator', 'generators')} ({sum(g.p_max_kw for g in generators):g} kW)",
        f"{_count(batteries, 'battery', 'batteries')} ({sum(b.capacity_kwh for b in batteries):g} kWh)",
        _count(microgrid.shiftable_loads, "shiftable load", "shiftable loads"),
        _count(microgrid.renewables, "renewable", "renewables"),
        f"{int(microgrid.has_load)} load",
    ]
    return f"  {microgrid.name} at bus {microgrid.bus}: {', '.join(p for p in parts if p[0] != '0')}"


def _policy(control: Control) -> str:
    if not control.switches.replans:
        return control.policy
    triggers = control.replan_on
    parts = [
        f"{control.policy} every {control.replan_every_min} min",
        triggers.error_kw and f"on an error over {triggers.error_kw:g} kW",
        triggers.violation and "on a violation",
        control.look_ahead_min and f"looking {control.look_ahead_min} min ahead",
        control.switches.uses_margins and f"risk {control.risk:g}",
    ]
    return ", ".join(part for part in parts if isinstance(part, str))


def _imbalance(scenario: Scenario) -> str:
    prices, process = scenario.imbalance, scenario.spec.forecast_error.imbalance_price
    text = f"shortage {_range(prices.shortage_price)}, surplus {_range(prices.surplus_price)} EUR/kWh"
    return text + (f"; reality drawn with {_process(process)}" if process else "")


def _profiles(scenario: Portfolio, kind: Kind) -> str:
    profiles = [profile for profile in scenario.profiles if profile.kind == kind]
    if not profiles:
        return ""
    levels = np.array([profile.forecast for profile in profiles])
    total_kw = power_kva(profiles, levels).real.sum(axis=0) * (-1 if kind == "load" else 1)
    modelled = {key for _, key, part in parts(scenario.spec) if part.fmu or getattr(part, "simulator", None)}
    given, error = (
        sum(p.key in scenario.actual_levels or p.key in modelled for p in profiles),
        profiles[0].error,
    )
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
