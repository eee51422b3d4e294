"""An FMU in place of the real behaviour of a unit, a load or a plant. It runs through all days of a run."""

import os
import shlex
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controllers.errors import SimulatorError, printable
from scenarios.arrays import Floats
from scenarios.clock import STEP_S
from scenarios.errors import InputError
from scenarios.plugins.fmu_description import Fmu

_COMPILE_TIMEOUT_S = 600
_LOG_LINES = 3  # the last so many go into an error message


class Instance:
    """A running FMU. Its time is in seconds from the start of the run. Inputs are held over each step."""

    def __init__(self, name: str, fmu: Fmu, series: Sequence[Floats]) -> None:
        self.name = name
        self._fmu = fmu
        self._series = series
        self._is_fmi2 = fmu.description.fmiVersion.startswith("2")
        self._step = 0
        self._folder = Path(tempfile.mkdtemp(prefix="testbed-fmu-"))
        self._busy = threading.Lock()
        self._slave: Any = None
        self._log: list[str] = []

    def start(self) -> dict[str, float]:
        """Returns its outputs at the start."""
        import fmpy.simulation

        fmu = self._fmu
        with self._errors_as(InputError, "cannot be started"):
            if fmu.path.is_dir():
                shutil.copytree(fmu.path, self._folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
            else:
                fmpy.extract(str(fmu.path), str(self._folder))
            if fmu.spec.compile:
                self._compile(Path(fmpy.__file__).with_name("c-code"))
            with chdir("."):  # FMPy leaves the process in the FMU's folder if its binary does not load
                self._slave = slave = fmpy.simulation.instantiate_fmu(
                    str(self._folder),
                    fmu.description,
                    "CoSimulation",
                    logger=self._add_to_log,
                )
            if self._is_fmi2:
                slave.setupExperiment(startTime=0.0)
            for variable, value in fmu.parameters:
                self._set(variable, value)
            slave.enterInitializationMode()
            self._feed({})
            slave.exitInitializationMode()
            return self._outputs()

    def advance(self, inputs: Mapping[str, float]) -> dict[str, Floats]:
        """One step. Returns each output at the end of each sub-step."""
        count = round(STEP_S / self._fmu.spec.step_s)
        samples = []
        with self._busy, self._errors_as(SimulatorError, f"failed in step {self._step}"):
            self._feed(inputs)
            for k in range(count):
                flags = self._slave.doStep(STEP_S * (self._step + k / count), STEP_S / count)
                if flags is not None and flags[1]:  # FMI 3's terminateSimulation; FMI 2 returns nothing
                    raise RuntimeError("it asked to end the simulation")
                samples.append(self._outputs())
        self._step += 1
        return {name: np.array([sample[name] for sample in samples]) for name in self._fmu.outputs}

    def close(self) -> None:
        """Free the FMU. One that is stuck in a step is left loaded, because freeing it then would crash."""
        if self._slave is not None and self._busy.acquire(blocking=False):
            for end in self._slave.terminate, self._slave.freeInstance:
                with suppress(Exception):
                    end()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _compile(self, headers: Path) -> None:
        library = self._folder / self._fmu.library
        library.parent.mkdir(parents=True, exist_ok=True)
        sources = self._folder / "sources"
        compiler = shlex.split(os.environ.get("CC", "cc"))
        if not shutil.which(compiler[0]):
            raise RuntimeError(f"`compile` needs a C compiler, and there is no {compiler[0]}. Name one in CC")
        files = [str(sources / name) for name in self._fmu.sources]
        command = [*compiler, "-shared", "-fPIC", "-O2", f"-I{sources}", f"-I{headers}", *files]
        command += ["-o", str(library), "-lm"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=_COMPILE_TIMEOUT_S)
        if done.returncode:
            raise RuntimeError(f"its sources do not compile: {done.stderr}")

    def _feed(self, inputs: Mapping[str, float]) -> None:
        for name, mapped in self._fmu.inputs.items():
            self._set(mapped.variable, inputs.get(name, 0.0) / mapped.factor)
        for variable, values in zip(self._fmu.series, self._series, strict=True):
            self._set(variable, float(values[self._step]))

    def _set(self, variable: Any, value: object) -> None:
        kind = variable.type
        if kind == "Enumeration":
            kind = "Integer" if self._is_fmi2 else "Int64"
        getattr(self._slave, f"set{kind}")([variable.valueReference], [value])

    def _outputs(self) -> dict[str, float]:
        found = {}
        for name, mapped in self._fmu.outputs.items():
            [value] = getattr(self._slave, f"get{mapped.variable.type}")([mapped.variable.valueReference])
            if not np.isfinite(value):
                raise RuntimeError(f"{mapped.variable.name} is {value}")
            found[name] = mapped.factor * value
        return found

    def _add_to_log(self, *fields: Any) -> None:
        """FMI's logger callback. Its last argument is the message, in either version."""
        message = (fields[-1] or b"").decode(errors="replace")
        self._log = [*self._log, message][-_LOG_LINES:]

    @contextmanager
    def _errors_as(self, kind: type[Exception], what: str) -> Iterator[None]:
        """Turn any error in the block into one of this kind, with the FMU's name and its last log lines."""
        try:
            yield
        except Exception as error:  # FMPy raises plain exceptions
            cause = str(error)
            if self._log:
                cause += f" It logged: {' '.join(self._log)}"
            raise kind(f"{self.name} {what}: {printable(cause)}") from error


@dataclass(frozen=True)
class Response:
    """What a unit's FMU did in one step."""

    power_kva: complex  # the mean over the step
    soc_percent: float  # at its end
    most_kw: float  # the lowest of its limits on output during the step


class Drive:
    """An FMU as a generator or a battery. What it does not map is as the simple model has it."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance

    def follow(self, asked_kva: complex) -> Response:
        outputs = self._instance.advance({"p_kw": asked_kva.real, "q_kvar": asked_kva.imag})
        soc_percent = outputs["soc_percent"][-1] if "soc_percent" in outputs else np.nan
        if soc_percent < -1 or soc_percent > 101:
            raise SimulatorError(
                f"{self._instance.name} has a state of charge of {soc_percent:.4g} %. Check its unit"
            )
        p_kw = outputs["p_kw"].mean()
        q_kvar = np.mean(outputs.get("q_kvar", asked_kva.imag))
        most_kw = float(np.min(outputs.get("p_max_kw", np.inf)))
        return Response(power_kva=complex(p_kw, q_kvar), soc_percent=soc_percent, most_kw=max(most_kw, 0.0))
