"""Starting each microgrid's MGCC where the scenario wants it: here, in a subprocess, or at its owner's."""

from collections.abc import Sequence

from controllers.mgcc.plugin import OwnMgcc
from controllers.protocol.messages import Check, Correct, Pace
from scenarios.scenario import Scenario
from scenarios.spec.microgrid import MicrogridSpec
from scenarios.spec.policies import Realtime
from simulators.mgcc_host import LocalMgcc, MgccHost
from simulators.remote.mgcc_client import RunSettings, ServedMgcc, SubprocessMgcc
from simulators.remote.peer import START_S
from testbed.world.processes import launch_module
from testbed.world.resources import Resources


def start_hosts(scenario: Scenario, simulated: bool, resources: Resources) -> list[MgccHost]:
    spec = scenario.spec
    children = {}
    for microgrid in spec.microgrids:  # all subprocesses are started before any is waited for
        if spec.control.mgcc == "subprocess" and microgrid.address is None:
            peer = resources.peer(f"the MGCC of {microgrid.name}")
            launch_module(peer, "testbed.world.mgcc_process", microgrid.name)  # for whoever lists processes
            children[microgrid.name] = peer
    hosts: list[MgccHost] = []
    for microgrid in spec.microgrids:
        if microgrid.address is not None:
            peer = resources.peer(f"the MGCC of {microgrid.name} at {microgrid.address}")
            peer.connect(microgrid.address)
            hosts.append(
                ServedMgcc(peer, _run_settings(scenario, microgrid, simulated), scenario.emissions.price)
            )
        elif microgrid.name in children:
            child = children[microgrid.name]
            child.meet(START_S + 2 * len(children))
            params = {}
            if microgrid.mgcc is not None:
                params["code"] = microgrid.mgcc.model_dump() | {"folder": str(scenario.document.folder)}
            hosts.append(SubprocessMgcc(child, microgrid.name, **params))
        else:
            hosts.append(local_mgcc(microgrid, resources))
    return hosts


def left_out_warnings(scenario: Scenario, hosts: Sequence[MgccHost], realtime: Realtime) -> list[str]:
    """A warning for each microgrid that cannot take part in this real-time control."""
    if realtime == "none":
        return []
    warnings = []
    for microgrid, host in zip(scenario.microgrids, hosts, strict=True):
        if isinstance(host, ServedMgcc) and not host.takes_trials:
            reason = "its server does not announce the inputs trial and droop. Upgrade it"
        elif realtime != "local" and Correct.__name__ not in host.accepts:
            reason = f"its MGCC {_does_not_announce(Correct)}"
        else:
            continue
        warnings.append(f"{microgrid.name} takes no part in real-time control, because {reason}.")
    return warnings


def unchecked_warnings(scenario: Scenario, hosts: Sequence[MgccHost]) -> list[str]:
    """A warning for each microgrid whose arrivals cannot trigger the re-plan that they should."""
    control = scenario.spec.control
    if not (control.switches.replans and control.replan_on.arrival):
        return []
    return [
        f"no arrival in {microgrid.name} triggers a re-plan, because its MGCC {_does_not_announce(Check)}."
        for microgrid, host in zip(scenario.microgrids, hosts, strict=True)
        if Check.__name__ not in host.accepts and (microgrid.is_served or microgrid.has_demand)
    ]


def unpaced_warnings(scenario: Scenario, hosts: Sequence[MgccHost]) -> list[str]:
    """A warning for each microgrid that the AGS must count as idle when it works out the pace."""
    if not (scenario.spec.control.switches.coordinated and any_has_demand(scenario, hosts)):
        return []
    return [
        "plans may leave more charging for the night than the network can carry, because the MGCC of "
        f"{microgrid.name} {_does_not_announce(Pace)}."
        for microgrid, host in zip(scenario.microgrids, hosts, strict=True)
        if Pace.__name__ not in host.accepts
    ]


def _does_not_announce(request: type) -> str:
    return f"does not announce the request {request.__name__}. A plug-in lists it in `accepts`"


def any_has_demand(scenario: Scenario, hosts: Sequence[MgccHost]) -> bool:
    """Whether any microgrid serves an uncertain need, such as comfort or charging."""
    served = any(isinstance(host, ServedMgcc) and host.has_demand for host in hosts)
    return served or any(microgrid.has_demand for microgrid in scenario.microgrids)


def local_mgcc(microgrid: MicrogridSpec, resources: Resources) -> LocalMgcc:
    plugin = resources.plugin(microgrid.mgcc, OwnMgcc.METHODS)
    return LocalMgcc(None if plugin is None else OwnMgcc(plugin, microgrid.name))


def _run_settings(scenario: Scenario, microgrid: MicrogridSpec, simulated: bool) -> RunSettings:
    spec = scenario.spec
    return RunSettings(
        name=microgrid.name,
        bus=microgrid.bus,
        start=spec.time.start.isoformat(),
        timezone=spec.time.timezone,
        days=spec.time.days,
        seed=spec.seed,
        lived=simulated,
        perfect=spec.control.switches.perfect_foresight,
        look_ahead_steps=spec.control.look_ahead_steps,
    )
