"""How soon the command line answers, against Python's own start.

python -m benchmarks.start
"""

import subprocess
import sys
from statistics import median

from benchmarks.measuring import head, row, timed


def seconds(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return median(timed(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(9))


def main() -> None:
    head("Command", "Seconds", "`python -c pass`", "Ratio")
    for command in "--help", "list":
        own_s = seconds("-m", "testbed", command)
        peer_s = seconds("-c", "pass")
        row([f"`testbed {command}`", own_s, peer_s, own_s / peer_s])


if __name__ == "__main__":
    main()
