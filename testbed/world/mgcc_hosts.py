"""Starting each microgrid's MGCC where the scenario wants it: here, in a subprocess, or at its owner's."""

import os
import sys
from pathlib import Path

from controllers.plugins import OwnMgcc
from scenarios.scenario import Scenario
from scenarios.spec.scenario import MicrogridSpec
from simulators.mgcc_host import Desk, Station
from simulators.remote.mgcc_client import Child, Served, Terms
from simulators.remote.peer import START_S, Peer
from testbed.world.processes import ONE_THREAD
from testbed.world.resources import Equipment


def open_stations(scenario: Scenario, lived: bool, equipment: Equipment) -> list[Station]:
    spec, children = scenario.spec, {}
    for microgrid in spec.microgrids if spec.control.mgcc == "subprocess" else ():
        if microgrid.address is None:  # all are started before any is waited for
            children[microgrid.name] = _launch(
                equipment.peer(f"the MGCC of {microgrid.name}"), microgrid.name
            )
    stations: list[Station] = []
    for microgrid in spec.microgrids:
        if microgrid.address is not None:
            peer = equipment.peer(f"the MGCC of {microgrid.name} at {microgrid.address}")
            peer.connect(microgrid.address)
            stations.append(Served(peer, _terms(scenario, microgrid, lived)))
        elif child := children.get(microgrid.name):
            child.meet(START_S + 2 * len(children))
            code = microgrid.mgcc and microgrid.mgcc.model_dump() | {"folder": str(scenario.document.folder)}
            stations.append(Child(child, microgrid.name, **({"code": code} if code else {})))
        else:
            stations.append(own_desk(microgrid, equipment))
    return stations


def own_desk(microgrid: MicrogridSpec, equipment: Equipment) -> Desk:
    plugin = equipment.plugin(microgrid.mgcc, OwnMgcc.METHODS)
    return Desk(None if plugin is None else OwnMgcc(plugin, microgrid.name))


def _launch(peer: Peer, name: str) -> Peer:
    """The name is there for whoever lists the processes. -P keeps the current folder off Python's path."""
    paths = [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]
    in_tree = (Path(__file__).parents[2] / "setup.cfg").is_file()  # and so perhaps not installed
    env = ONE_THREAD | ({"PYTHONPATH": os.pathsep.join(filter(None, paths))} if in_tree else {})
    program = [sys.executable, "-P", "-m", "testbed.world.mgcc_process"]
    peer.launch(lambda address: [*program, address, str(os.getpid()), name], None, env)
    return peer


def _terms(scenario: Scenario, microgrid: MicrogridSpec, lived: bool) -> Terms:
    spec = scenario.spec
    return Terms(
        name=microgrid.name,
        bus=microgrid.bus,
        start=spec.time.start.isoformat(),
        timezone=spec.time.timezone,
        days=spec.time.days,
        seed=spec.seed,
        lived=lived,
        perfect=spec.control.policy == "perfect",
        look_ahead_steps=spec.control.look_ahead_steps,
    )
