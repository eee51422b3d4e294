"""What every process that this program starts has in common."""

import os
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simulators.remote.peer import Peer

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def launch_module(peer: "Peer", module: str, argument: str, **env: str) -> None:
    """It gets the address, this process's id and the `argument`. -P keeps the current folder out."""
    root = Path(__file__).parents[2]
    env |= ONE_THREAD
    if (root / "setup.cfg").is_file():  # a source tree, which is perhaps not installed
        env["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(root)]))
    program = [sys.executable, "-P", "-m", module]
    peer.launch(lambda address: [*program, address, str(os.getpid()), argument], None, env)


def end_with(parent: int) -> None:
    """Do not outlive a parent that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere the parent's id says nothing
        threading.Thread(target=watch, daemon=True).start()
