"""The scenario in each state of the controls: to run, and to save."""

import os
import re
import shlex
import threading
from itertools import count
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.loading.loader import load_scenario
from scenarios.loading.snapshot import SCENARIO_FILE, snapshot
from scenarios.plugins.references import extensions, runs_code
from scenarios.scenario import Scenario
from testbed.classroom.runs import Overrides
from testbed.classroom.view import view
from testbed.execution import run_whole
from testbed.progress import Progress


class States:
    """Each starts from a copy of the scenario, so that editing its files cannot mix two versions."""

    def __init__(self, scenario: Scenario, scratch: Path, out: Path) -> None:
        self._scratch = scratch
        self._out = out
        self._name = re.sub(r"[^\w-]+", "-", scenario.name)[:60].strip("-") or "scenario"
        self._input_warnings = [each for each in scenario.warnings if each not in scenario.control_warnings]
        self._loading = threading.Lock()
        _write(snapshot(scenario), scratch)

    def simulate(self, overrides: Overrides, progress: Progress) -> dict[str, Any]:
        scenario = self._scenario(overrides)
        results = run_whole(scenario, progress)
        # The copy's own warnings would repeat those of the scenario, with other lines and files.
        of_copy = set(scenario.warnings) - set(scenario.control_warnings)
        own = [self._without_copy(each) for each in results.summary["input_warnings"] if each not in of_copy]
        return view(results, [*self._input_warnings, *own])

    def save(self, overrides: Overrides) -> dict[str, str]:
        """Write it, with its data, into a new folder. Returns its file, and the command that repeats it."""
        scenario = self._scenario(overrides)
        try:
            self._out.mkdir(parents=True, exist_ok=True)
            folders = (self._out / f"{self._name}-{number}" for number in count(1))
            with self._loading:
                folder = next(each for each in folders if not os.path.lexists(each))
                folder.mkdir()
            _write(snapshot(scenario), folder)
        except OSError as error:
            raise InputError(
                f"cannot write to {self._out}: {error.strerror}. Choose a folder with --out."
            ) from None
        path = (folder / SCENARIO_FILE).absolute()
        command = ["testbed", "run", path.as_posix(), "--out", (path.parent / "results").as_posix()]
        if any(map(runs_code, extensions(scenario.spec).values())):
            command.append("--allow-code")
        return {"file": str(path), "command": shlex.join(command)}

    def _scenario(self, overrides: Overrides) -> Scenario:
        try:
            with self._loading:
                return load_scenario(self._scratch / SCENARIO_FILE, overrides)
        except InputError as error:
            raise InputError(self._without_copy(str(error))) from None

    def _without_copy(self, message: str) -> str:
        return re.sub(re.escape(str(self._scratch / SCENARIO_FILE)) + r"(, [^:]+)?: ", "", message)


def _write(files: dict[str, str], folder: Path) -> None:
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())
