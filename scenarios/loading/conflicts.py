"""Keys that are sound one by one, but do not go together or point to nothing."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Bools
from scenarios.files.document import Key
from scenarios.loading.connection_checks import check_variables, check_wiring_under_policy
from scenarios.loading.diagnostics import Diagnostics
from scenarios.loading.price_doubts import foresight_doubts
from scenarios.model.events import EventSchedule, Occurrence, duration_steps, possible_starts
from scenarios.model.market import ImbalancePrices
from scenarios.plugins.fmu_description import read_fmu
from scenarios.plugins.references import extensions, is_object, require_present
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.plugins import Code

_PRICE_TOLERANCE = 1e-12  # EUR/kWh


def check_control(scenario: Scenario, diagnostics: Diagnostics) -> None:
    spec = scenario.spec
    policy = spec.control.switches
    if policy.needs_imbalance_prices:
        _check_price_order(scenario, diagnostics)
    if policy.is_plugin and spec.plugins.policy is None:
        diagnostics.add(("control", "policy"), "needs plugins.policy, which names the class that decides.")
    if policy.realtime == "custom" and spec.plugins.realtime is None:
        problem = "needs plugins.realtime, which names the class that corrects the set-points."
        diagnostics.add(("control", "realtime"), problem)
    _check_tap_relay(scenario, diagnostics)
    _check_mgcc_hosts(scenario, diagnostics)
    check_wiring_under_policy(scenario, diagnostics)


def control_warnings(scenario: Scenario) -> tuple[str, ...]:
    """Of the keys that have no effect under the policy in force, or not the one that is meant."""
    diagnostics = Diagnostics(scenario.document)
    for key, warning in (*_control_doubts(scenario), *foresight_doubts(scenario)):
        diagnostics.warn(key, warning)
    return diagnostics.warnings


def _control_doubts(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    control = scenario.spec.control
    policy = control.switches
    if not policy.coordinated:
        ignored = f"the policy {policy.name} makes no plan for the network, so it ignores this."
        if control.pricing == "nodal":
            yield ("control", "pricing"), ignored
        if control.margins:
            yield ("control", "margins"), ignored
        if scenario.spec.network.curtail_plants and policy.realtime != "feedback":
            yield ("network", "curtail_plants"), ignored
    if policy.has_nodal_prices and control.phase1.method != "sharing":
        yield (
            ("control", "phase1", "method"),
            "nodal prices always come from the method sharing, so this is not used.",
        )
    in_force = f"and the real-time control is {policy.realtime}"
    if control.local is not None and policy.realtime != "local":
        yield ("control", "local"), f"this acts only under `control.realtime: local`, {in_force}."
    if scenario.spec.plugins.realtime is not None and policy.realtime != "custom":
        yield ("plugins", "realtime"), f"this acts only under `control.realtime: custom`, {in_force}."
    relay = scenario.tap_relay if policy.realtime == "local" else None
    step_pu = scenario.network.taps.step_pu
    if relay is not None and 2 * relay.dead_band_pu < step_pu:
        warning = f"the tap moves by {step_pu:g} pu, more than twice this, so it may hunt."
        yield ("control", "local", "tap_relay", "dead_band_pu"), warning


def _check_tap_relay(scenario: Scenario, diagnostics: Diagnostics) -> None:
    keys = scenario.local_control.tap_relay
    key = "control", "local", "tap_relay"
    is_given = keys.bus or keys.set_point_pu or keys.dead_band_pu
    if keys.enabled and is_given and not scenario.network.taps.can_move:
        diagnostics.add(key, "the network has no tap changer. Give network.oltc, or set enabled to false.")
    if not is_given and scenario.spec.control.switches.realtime != "local":
        return
    with diagnostics.at((*key, "bus")):
        if keys.bus is not None:
            scenario.network.require_bus(keys.bus)
        relay = scenario.tap_relay
        if relay is None:
            return
        low_pu, high_pu = scenario.limits.v_min_pu[relay.bus], scenario.limits.v_max_pu[relay.bus]
        if not low_pu <= relay.set_point_pu <= high_pu:
            band = f"{low_pu:g} to {high_pu:g} pu"
            diagnostics.add((*key, "set_point_pu"), f"must be within network.voltage_limits_pu, {band}.")


def _inverted(prices: ImbalancePrices) -> Bools:
    return prices.surplus_price > prices.shortage_price + _PRICE_TOLERANCE


def _check_price_order(scenario: Scenario, diagnostics: Diagnostics) -> None:
    """The cost of imbalance is convex only if a surplus earns no more than a shortage costs."""
    prices = scenario.imbalance
    clock = scenario.clock
    inverted = _inverted(prices)
    if inverted.any():
        step = int(inverted.argmax())
        diagnostics.add(
            ("market", "surplus_price"),
            f"is {prices.surplus_price[step]:g} in {clock.label(step)}, but must not exceed shortage_price, "
            f"{prices.shortage_price[step]:g}, or the policy reschedule is not convex.",
        )
        return
    for k, event in enumerate(scenario.spec.events):
        if event.kind != "prices":
            continue
        length = duration_steps(event, clock)
        starts = np.flatnonzero(possible_starts(event, clock)).tolist()
        at_every_start = EventSchedule([Occurrence(event, start, start + length) for start in starts])
        if _inverted(at_every_start.imbalance(prices)).any():
            problem = "puts surplus_price above shortage_price, where the policy reschedule is not convex"
            diagnostics.add(("events", k), f"this {problem}. Set both.")


def _check_mgcc_hosts(scenario: Scenario, diagnostics: Diagnostics) -> None:
    control = scenario.spec.control
    first_at_address: dict[str, str] = {}
    for k, microgrid in enumerate(scenario.spec.microgrids):
        if microgrid.address is not None:
            key = ("microgrids", k, "address")
            first = first_at_address.setdefault(microgrid.address, microgrid.name)
            if first != microgrid.name:
                diagnostics.add(key, f"this address serves {first}.")
            if control.phase1.method == "central":
                diagnostics.add(key, "the method central needs every microgrid's data.")
        if isinstance(microgrid.mgcc, Code) and is_object(microgrid.mgcc) and control.mgcc == "subprocess":
            diagnostics.add(
                ("microgrids", k, "mgcc"), "an object cannot move to a subprocess. Name its class."
            )


def check_extensions(portfolio: Portfolio, diagnostics: Diagnostics) -> None:
    for key, extension in extensions(portfolio.spec).items():
        with diagnostics.at(key):
            require_present(extension, portfolio.document)
    missing = diagnostics.keys_with_errors()
    fmus = {}
    for name, component in portfolio.wiring.components.items():
        if component.spec.fmu is not None and component.key not in missing:
            with diagnostics.at(component.key):
                fmus[name] = read_fmu(component.spec, portfolio.document.folder / component.spec.fmu)
    check_variables(portfolio.wiring, fmus, diagnostics)


def check_owner(portfolio: Portfolio, diagnostics: Diagnostics) -> None:
    spec = portfolio.spec
    if len(spec.microgrids) > 1:
        diagnostics.add(("microgrids", 1), "an owner's file holds one microgrid. Serve each from its own.")
    if spec.microgrids[0].address is not None:
        diagnostics.add(("microgrids", 0, "address"), "is for the AGS's scenario. Here, give the units.")
    misplaced = "this belongs in the AGS's scenario, not in an owner's file."
    if spec.plugins.policy is not None:
        diagnostics.add(("plugins", "policy"), misplaced)
    if spec.plugins.realtime is not None:
        diagnostics.add(("plugins", "realtime"), misplaced)
    if spec.forecast_error.imbalance_price is not None:
        diagnostics.add(("forecast_error", "imbalance_price"), misplaced)
