"""What was read from a scenario, in words."""

from collections.abc import Sized

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.files.document import Key, dotted_key
from scenarios.model.actual_prices import KEYS as ACTUAL_PRICE_KEYS
from scenarios.model.devices.kinds import UNIT_KINDS
from scenarios.model.limits import Limits
from scenarios.model.profile import Profile, power_kva
from scenarios.model.taps import Taps
from scenarios.plugins.references import extensions, named, runs_code
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.control import Control
from scenarios.spec.defaults import defaults_used
from scenarios.spec.events import EventSpec
from scenarios.spec.forecast_errors import MemberKind, Process
from scenarios.spec.microgrid import MicrogridSpec
from testbed.commands.check_components import describe_components

_KINDS: dict[str, MemberKind] = {"Loads": "load", "Solar": "solar", "Wind": "wind", "Other plants": "other"}
_MOST_BUSES = 20  # that are named
_MOST_OWNERS = 5


def describe(portfolio: Portfolio, allow_code: bool = False) -> str:
    spec = portfolio.spec
    days = _count(portfolio.clock.days, "day", "days")
    lines = {"Time": f"{days} from {spec.time.start} in {spec.time.timezone}, {portfolio.clock.steps} steps"}
    if isinstance(portfolio, Scenario):
        lines |= _network_and_market(portfolio)
    lines |= {label: _profiles(portfolio, kind) for label, kind in _KINDS.items()}
    if isinstance(portfolio, Scenario):
        lines["Control"] = _control(portfolio.spec.control, portfolio.spec.seed)
        lines |= _switches(portfolio)
    lines["Microgrids"] = str(len(portfolio.microgrids))
    rows = [f"{label + ':':<16}{value}" for label, value in lines.items() if value]
    rows += [_microgrid(microgrid) for microgrid in spec.microgrids]
    rows += _defaults(portfolio) + _events(portfolio) + _plugins(portfolio)
    rows += describe_components(portfolio, allow_code) + _files(portfolio)
    rows += [f"Warning: {doubt}" for doubt in portfolio.warnings]
    verdict = "valid" if isinstance(portfolio, Scenario) else "a valid owner's file"
    if portfolio.warnings:
        verdict += ", with warnings"
    return "\n".join([f"{spec.name} is {verdict}.", *rows])


def _network_and_market(scenario: Scenario) -> dict[str, str]:
    market = scenario.market
    dead = scenario.network.dead_buses
    without_supply = ", ".join(f"bus {bus}" for bus in dead[:_MOST_BUSES])
    if len(dead) > _MOST_BUSES:
        without_supply += f" and {len(dead) - _MOST_BUSES} more"
    up, down = (
        f"at least {_range(least_kw)} kW, at {_range(price)} EUR/kWh"
        for least_kw, price in zip(market.min_reserve_kw, market.reserve_price, strict=True)
    )
    terms = []
    if market.reserve_h > STEP_H:
        terms.append(f"must last {60 * market.reserve_h:g} min")
    if scenario.spec.control.min_reserve == "deliverable":
        terms.append("only what is deliverable meets the minimums")
    if scenario.activation.asked_kw.any():
        terms.append(f"activations of {_range(scenario.activation.asked_kw)} kW")
    return {
        "Network": _network(scenario),
        "Without supply": without_supply,
        "Buy price": f"{_range(market.buy_price)} EUR/kWh",
        "Sell price": f"{_range(market.sell_price)} EUR/kWh",
        "Up reserve": up,
        "Down reserve": down,
        "Reserve": "; ".join(terms),
        "Imbalance": _imbalance(scenario),
        "CO2": _emissions(scenario),
    }


def _emissions(scenario: Scenario) -> str:
    emissions = scenario.emissions
    if not emissions.are_counted:
        return ""
    return f"imports at {_range(emissions.grid_kg_per_kwh)} kg/kWh, priced at {1e3 * emissions.price:g} EUR/t"


def _defaults(portfolio: Portfolio) -> list[str]:
    """The defaults that describe the user's own market and units. Keys with one value share a line."""
    places: dict[str, list[str]] = {}
    for owner, name, value in defaults_used(portfolio.spec, portfolio.document.data):
        places.setdefault(f"{name} = {value:g}", []).append(owner)
    lines = []
    for setting, owners in places.items():
        more = f" and {len(owners) - _MOST_OWNERS} more" if len(owners) > _MOST_OWNERS else ""
        lines.append(f"  {setting}: {', '.join(owners[:_MOST_OWNERS])}{more}")
    return _headed("Defaults used:", lines)


def _events(portfolio: Portfolio) -> list[str]:
    lines = []
    for event in portfolio.spec.events:
        length = f"for {event.duration_min} min" if event.duration_min else "to the end"
        effect = "".join(f", {key} {value}" for key, value in event.effect.items())
        lines.append(f"  {event.kind}{effect}: {_when(event, portfolio.spec.time.days)}, {length}")
    return _headed("Events:", lines)


def _when(event: EventSpec, days: int) -> str:
    if event.per_day is not None:
        between = f" between {' and '.join(event.between)}" if event.between else ""
        return f"drawn, {event.per_day:g} a day{between}"
    if not event.at:
        return "from the start"
    has_date = " " in event.at
    return f"at {event.at}" if has_date or days == 1 else f"at {event.at} every day"


def _plugins(portfolio: Portfolio) -> list[str]:
    found = extensions(portfolio.spec)
    heading = "Plug-ins:"
    if any(map(runs_code, found.values())):
        heading = "Plug-ins, which run only with --allow-code:"
    return _headed(heading, [f"  {dotted_key(key)}: {named(each)}" for key, each in found.items()])


def _files(portfolio: Portfolio) -> list[str]:
    """How each column was read. Series that read it alike share an entry."""
    keys: dict[str, list[Key]] = {}
    for key, note in portfolio.notes.items():
        keys.setdefault(note, []).append(key)
    lines = []
    for note, (key, *others) in keys.items():
        more = f" and {len(others)} more" if others else ""
        lines += [f"  {dotted_key(key)}{more}", f"    {note}"]
    return _headed("Data files:", lines)


def _headed(heading: str, lines: list[str]) -> list[str]:
    return [heading, *lines] if lines else []


def _network(scenario: Scenario) -> str:
    network, limits, keys = scenario.network, scenario.limits, scenario.spec.network
    parts = [
        _count(network.buses, "bus", "buses"),
        _count(network.branch_names, "branch", "branches"),
        "{:g} to {:g} pu".format(*keys.voltage_limits_pu),
        _tap_changer(network.taps, limits),
    ]
    if keys.limits == "own":
        parts.append("its own limits where they are tighter")
    if keys.line_rating_factor is not None:
        parts.append(f"line ratings times {keys.line_rating_factor:g}")
    if keys.curtail_plants:
        parts.append("plants outside the microgrids may be curtailed")
    factor = keys.actual_impedance_factor
    if factor is not None:
        parts.append(f"actual line impedances {factor:g} times the model's")
    return f"{keys.source}: {'; '.join([', '.join(parts), *network.notes])}"


def _tap_changer(taps: Taps, limits: Limits) -> str:
    if not taps.can_move:
        return "no tap changer"
    text = f"taps {taps.lowest} to {taps.highest:+} of {100 * taps.step_pu:g} %"
    if taps.transformers:
        text += f" on {' and '.join(taps.transformers)}, from {taps.initial}"
    if limits.move_eur:
        text += f" at {limits.move_eur:g} EUR a move"
    if limits.max_moves is not None:
        text += f", up to {limits.max_moves} moves a day"
    return text


def _microgrid(spec: MicrogridSpec) -> str:
    if spec.address is not None:
        return f"  {spec.name} at bus {spec.bus}: served by its owner at {spec.address}"
    parts = []
    for kind in UNIT_KINDS:
        units = [dict(unit) for unit in getattr(spec, kind.key) or ()]
        if units:
            parts.append(f"{_count(units, kind.label, kind.plural)} ({kind.describe(units)})")
    if spec.renewables:
        parts.append(_count(spec.renewables, "renewable", "renewables"))
    if spec.load is not None:
        parts.append("1 load")
    return f"  {spec.name} at bus {spec.bus}: {', '.join(parts)}"


def _control(control: Control, seed: int) -> str:
    parts = [control.policy]
    if control.switches.replans:
        parts = [f"{control.policy} every {control.replan_every_min} min"]
        if control.replan_on.error_kw is not None:
            parts.append(f"on an error over {control.replan_on.error_kw:g} kW")
        if control.replan_on.violation:
            parts.append("on a violation")
        if control.replan_on.arrival:
            parts.append("on an arrival")
        if control.look_ahead_min is not None:
            parts.append(f"looking {control.look_ahead_min} min ahead")
    method = "sharing" if control.switches.has_nodal_prices else control.phase1.method
    parts += [f"Phase 1 method {method}", f"seed {seed}"]
    if control.mgcc == "subprocess":
        parts.append("each MGCC in a subprocess")
    return ", ".join(parts)


def _switches(scenario: Scenario) -> dict[str, str]:
    """The pricing, real-time control and margins in force, whether by the policy or by a key."""
    control = scenario.spec.control
    policy = control.switches
    margins = f"chance constraints, risk {control.risk:g}" if policy.uses_margins else "none"
    if control.reserve_confidence is not None and policy.coordinated:
        margins += f"; reserve is committed at a confidence of {control.reserve_confidence:g}"
    return {
        "Pricing": policy.pricing if policy.coordinated else "none, since each microgrid trades alone",
        "Real-time": f"local: {_local_control(scenario)}" if policy.realtime == "local" else policy.realtime,
        "Margins": margins,
    }


def _local_control(scenario: Scenario) -> str:
    local, relay = scenario.local_control, scenario.tap_relay
    curves = {"Volt/VAr": local.volt_var.enabled, "Volt/Watt": local.volt_watt.enabled}
    parts = [name for name, enabled in curves.items() if enabled]
    if relay is not None:
        band = (
            f"{relay.set_point_pu - relay.dead_band_pu:g} to {relay.set_point_pu + relay.dead_band_pu:g} pu"
        )
        parts.append(f"a tap relay that holds bus {relay.bus} at {band}")
    return ", ".join(parts) or "all switched off"


def _imbalance(scenario: Scenario) -> str:
    prices = scenario.imbalance
    text = f"shortage {_range(prices.shortage_price)}, surplus {_range(prices.surplus_price)} EUR/kWh"
    process = scenario.spec.forecast_error.imbalance_price
    actual = {
        name.removesuffix("_price"): scenario.series["market", key]
        for name, key in ACTUAL_PRICE_KEYS.items()
        if ("market", key) in scenario.series
    }
    if process is not None and len(actual) < len(ACTUAL_PRICE_KEYS):
        text += f"; reality drawn with {_process(process)}"
    if actual:
        billed = ", ".join(f"{way} {_range(price)}" for way, price in actual.items())
        text += f"; actual, for the bill alone: {billed} EUR/kWh"
    return text


def _profiles(portfolio: Portfolio, kind: MemberKind) -> str:
    profiles = [profile for profile in portfolio.profiles if profile.kind == kind]
    if not profiles:
        return ""
    levels = np.array([profile.forecast for profile in profiles])
    total_kw = power_kva(profiles, levels).real.sum(axis=0) * (-1 if kind == "load" else 1)
    text = f"{len(profiles)}, forecast {STEP_H * total_kw.sum():.0f} kWh, peak {total_kw.max():.0f} kW"
    text += f"; reality {_reality(portfolio, profiles)}"
    if portfolio.spec.forecast_error.scale is not None:
        text += f"; errors times {portfolio.spec.forecast_error.scale:g}"
    if profiles[0].error.skill:
        text += f"; intraday skill {profiles[0].error.skill:g}"
    recorded = [profile.issues for profile in profiles if profile.issues is not None]
    if recorded:
        issues = _count(max(recorded, key=len), "issue", "issues")
        text += f"; {len(recorded)} with recorded forecasts, up to {issues}"
    return text


def _reality(portfolio: Portfolio, profiles: list[Profile]) -> str:
    """Where the actual values of these profiles, which are of one kind, come from."""
    modelled = portfolio.wiring.driven_profiles
    given = sum(profile.key in portfolio.actual_levels or profile.key in modelled for profile in profiles)
    if given == len(profiles):
        return "given"
    error = profiles[0].error
    sites = f"site correlation {error.site_correlation:g}"
    pool = portfolio.pools.get(portfolio.spec.forecast_error.key_for(profiles[0].kind))
    if pool is not None:
        source = f"resampled from {_count(pool.days, 'day', 'days')}, {sites}"
    elif error.std or error.bias:
        source = f"drawn with {_process(error)}, {sites}"
    else:
        source = "equal to the forecast"
    return f"given for {given}, else {source}" if given else source


def _process(process: Process) -> str:
    return f"std {process.std:g}, bias {process.bias:g}, correlation {process.correlation:g}"


def _range(values: Floats) -> str:
    return f"{values.min():.4g}" + (f" to {values.max():.4g}" if np.ptp(values) else "")


def _count(items: Sized, one: str, many: str) -> str:
    return f"{len(items)} {one if len(items) == 1 else many}"
