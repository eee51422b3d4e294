"""Keys that are sound one by one, but do not go together or point to nothing."""

import numpy as np

from scenarios.clock import STEP_MIN
from scenarios.loading.diagnostics import Diagnostics
from scenarios.model.events import EventSchedule, Occurrence, possible_starts
from scenarios.plugins.fmu_description import read_fmu
from scenarios.plugins.references import extensions, is_object, parts, require_present
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.plugins import Code


def check_control(scenario: Scenario, diagnostics: Diagnostics) -> None:
    spec, control = scenario.spec, scenario.spec.control
    shortage, surplus = scenario.imbalance.shortage_price, scenario.imbalance.surplus_price
    if control.switches.needs_imbalance_prices and (inverted := surplus > shortage + 1e-12).any():
        step = int(inverted.argmax())
        diagnostics.add(
            ("market", "surplus_price"),
            f"is {surplus[step]:g} in {scenario.clock.label(step)}, but must not exceed shortage_price, "
            f"{shortage[step]:g}, or the policy reschedule is not convex.",
        )
    for k, event in enumerate(spec.events if control.switches.needs_imbalance_prices else ()):
        if event.kind == "prices":
            length = event.duration_min // STEP_MIN if event.duration_min else scenario.clock.steps
            starts = np.flatnonzero(possible_starts(event, scenario.clock)).tolist()
            prices = EventSchedule([Occurrence(event, t, t + length) for t in starts]).imbalance(
                scenario.imbalance
            )
            if not inverted.any() and (prices.surplus_price > prices.shortage_price + 1e-12).any():
                problem = "puts surplus_price above shortage_price, where the policy reschedule is not convex"
                diagnostics.add(("events", k), f"this {problem}. Set both.")
    if control.switches.is_plugin and spec.plugins.policy is None:
        diagnostics.add(("control", "policy"), "needs plugins.policy, which names the class that decides.")
    addresses: dict[str, str] = {}
    for k, microgrid in enumerate(spec.microgrids):
        if microgrid.address is not None:
            if (other := addresses.setdefault(microgrid.address, microgrid.name)) != microgrid.name:
                diagnostics.add(("microgrids", k, "address"), f"this address serves {other}.")
            if control.phase1.method == "central":
                diagnostics.add(
                    ("microgrids", k, "address"), "the method central needs every microgrid's data."
                )
        if isinstance(microgrid.mgcc, Code) and is_object(microgrid.mgcc) and control.mgcc == "subprocess":
            diagnostics.add(
                ("microgrids", k, "mgcc"), "an object cannot move to a subprocess. Name its class."
            )


def check_extensions(portfolio: Portfolio, diagnostics: Diagnostics) -> None:
    for key, extension in extensions(portfolio.spec).items():
        with diagnostics.at(key):
            require_present(extension, portfolio.document)
    for key, _, part in parts(portfolio.spec):
        if part.fmu is not None and (*key, "fmu") not in diagnostics.spoiled():
            with diagnostics.at((*key, "fmu")):
                read_fmu(part.fmu, portfolio.document.folder, part)


def check_owner(portfolio: Portfolio, diagnostics: Diagnostics) -> None:
    spec = portfolio.spec
    if len(spec.microgrids) > 1:
        diagnostics.add(("microgrids", 1), "an owner's file holds one microgrid. Serve each from its own.")
    if spec.microgrids[0].address is not None:
        diagnostics.add(("microgrids", 0, "address"), "is for the AGS's scenario. Here, give the units.")
    for key, given in (
        (("plugins", "policy"), spec.plugins.policy),
        (("forecast_error", "imbalance_price"), spec.forecast_error.imbalance_price),
    ):
        if given is not None:
            diagnostics.add(key, "this belongs in the AGS's scenario, not in an owner's file.")
