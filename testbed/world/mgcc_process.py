"""The subprocess of an MGCC. Its arguments are the address to connect to, and its parent's process id."""

import socket
import sys
from pathlib import Path
from typing import Any

from controllers.errors import SimulatorError
from controllers.mgcc.plugin import OwnMgcc
from scenarios.errors import InputError
from scenarios.spec.fields import host_and_port
from simulators.remote.connection import Connection, serve
from simulators.remote.mgcc_server import SubprocessServer
from testbed.world.processes import end_with


def _plugin(name: str, code: dict[str, Any]) -> OwnMgcc:
    from testbed.world.plugins import (
        make,  # most have none, and should not load the readers of scenario files
    )

    return OwnMgcc(make(code["python"], code["params"], OwnMgcc.METHODS, Path(code["folder"]), {}), name)


def main(address: str, parent: str, *_: str) -> int:
    end_with(int(parent))
    try:
        serve(
            Connection(socket.create_connection(host_and_port(address))), SubprocessServer(_plugin), str, None
        )
    except (EOFError, ConnectionError, SimulatorError, InputError):  # the parent tells of these
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
