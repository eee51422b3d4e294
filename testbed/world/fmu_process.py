"""The subprocess of an FMU. Its arguments are the address to connect to, its parent's id, and its log."""

import os
import socket
import sys
from pathlib import Path

from controllers.errors import SimulatorError
from scenarios.spec.fields import host_and_port
from simulators.components.fmu import FmuSimulator
from simulators.remote.connection import Connection, serve
from testbed.world.processes import end_with


def main(address: str, parent: str, log: str) -> int:
    end_with(int(parent))
    with Path(log).open("ab") as file:  # FMUs print, as well as log
        for stream in sys.stdout, sys.stderr:
            os.dup2(file.fileno(), stream.fileno())
    simulator = FmuSimulator()
    try:
        serve(Connection(socket.create_connection(host_and_port(address))), simulator, str, None)
    except (EOFError, ConnectionError, SimulatorError):  # the parent tells of these
        return 1
    simulator.finalize()
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
