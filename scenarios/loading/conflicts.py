"""Keys that are sound one by one, but do not go together or point to nothing."""

import numpy as np

from scenarios.arrays import Bools
from scenarios.loading.diagnostics import Diagnostics
from scenarios.model.events import EventSchedule, Occurrence, duration_steps, possible_starts
from scenarios.model.market import ImbalancePrices
from scenarios.plugins.fmu_description import read_fmu
from scenarios.plugins.references import extensions, is_object, parts, require_present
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
    _check_mgcc_hosts(scenario, diagnostics)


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
    for key, _, part in parts(portfolio.spec):
        if part.fmu is not None and (*key, "fmu") not in diagnostics.keys_with_errors():
            with diagnostics.at((*key, "fmu")):
                read_fmu(part.fmu, portfolio.document.folder, part)


def check_owner(portfolio: Portfolio, diagnostics: Diagnostics) -> None:
    spec = portfolio.spec
    if len(spec.microgrids) > 1:
        diagnostics.add(("microgrids", 1), "an owner's file holds one microgrid. Serve each from its own.")
    if spec.microgrids[0].address is not None:
        diagnostics.add(("microgrids", 0, "address"), "is for the AGS's scenario. Here, give the units.")
    misplaced = "this belongs in the AGS's scenario, not in an owner's file."
    if spec.plugins.policy is not None:
        diagnostics.add(("plugins", "policy"), misplaced)
    if spec.forecast_error.imbalance_price is not None:
        diagnostics.add(("forecast_error", "imbalance_price"), misplaced)
