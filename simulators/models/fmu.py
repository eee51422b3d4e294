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

_COMPILING_S = 600


class Instance:
    """Its time is in seconds from the start of the run. Inputs are held over each 15-minute step."""

    def __init__(self, name: str, fmu: Fmu, series: Sequence[Floats]) -> None:
        self.name, self._fmu, self._series, self._step = name, fmu, series, 0
        self._folder, self._busy = Path(tempfile.mkdtemp(prefix="testbed-fmu-")), threading.Lock()
        self._slave: Any = None
        self._log: list[str] = []

    def start(self) -> dict[str, float]:
        """Returns its outputs at the start."""
        import fmpy.simulation

        fmu, version2 = self._fmu, self._fmu.description.fmiVersion.startswith("2")
        with self._faults(InputError, "cannot be started"):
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
                    logger=self._note,
                )
            if version2:
                slave.setupExperiment(startTime=0.0)
            for variable, value in fmu.parameters:
                self._set(variable, value)
            slave.enterInitializationMode()
            self._feed({})
            slave.exitInitializationMode()
            return self._outputs()

    def advance(self, inputs: Mapping[str, float]) -> dict[str, Floats]:
        """One step. Returns each output at the end of each sub-step."""
        count, samples = round(STEP_S / self._fmu.spec.step_s), []
        with self._busy, self._faults(SimulatorError, f"failed in step {self._step}"):
            self._feed(inputs)
            for k in range(count):
                flags = self._slave.doStep(STEP_S * (self._step + k / count), STEP_S / count)
                if flags is not None and flags[1]:
                    raise RuntimeError("it asked to end the simulation")
                samples.append(self._outputs())
        self._step += 1
        return {name: np.array([sample[name] for sample in samples]) for name in self._fmu.outputs}

    def close(self) -> None:
        """One that is stuck in a step is left loaded: to free it under its own feet would crash."""
        if self._slave is not None and self._busy.acquire(blocking=False):
            for end in self._slave.terminate, self._slave.freeInstance:
                with suppress(Exception):
                    end()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _compile(self, headers: Path) -> None:
        (library := self._folder / self._fmu.library).parent.mkdir(parents=True, exist_ok=True)
        compiler, sources = shlex.split(os.environ.get("CC", "cc")), self._folder / "sources"
        if not shutil.which(compiler[0]):
            raise RuntimeError(f"`compile` needs a C compiler, and there is no {compiler[0]}. Name one in CC")
        files = [str(sources / name) for name in self._fmu.sources]
        command = [*compiler, "-shared", "-fPIC", "-O2", f"-I{sources}", f"-I{headers}", *files]
        done = subprocess.run(
            [*command, "-o", str(library), "-lm"], capture_output=True, text=True, timeout=_COMPILING_S
        )
        if done.returncode:
            raise RuntimeError(f"its sources do not compile: {done.stderr}")

    def _feed(self, inputs: Mapping[str, float]) -> None:
        for name, mapped in self._fmu.inputs.items():
            self._set(mapped.variable, inputs.get(name, 0.0) / mapped.factor)
        for variable, values in zip(self._fmu.series, self._series, strict=True):
            self._set(variable, float(values[self._step]))

    def _set(self, variable: Any, value: object) -> None:
        whole = "Integer" if self._fmu.description.fmiVersion.startswith("2") else "Int64"
        kind = whole if variable.type == "Enumeration" else variable.type
        getattr(self._slave, f"set{kind}")([variable.valueReference], [value])

    def _outputs(self) -> dict[str, float]:
        found = {}
        for name, mapped in self._fmu.outputs.items():
            [value] = getattr(self._slave, f"get{mapped.variable.type}")([mapped.variable.valueReference])
            if not np.isfinite(value):
                raise RuntimeError(f"{mapped.variable.name} is {value}")
            found[name] = mapped.factor * value
        return found

    def _note(self, *fields: Any) -> None:
        self._log = [*self._log[-2:], (fields[-1] or b"").decode(errors="replace")]

    @contextmanager
    def _faults(self, kind: type[Exception], what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # FMPy raises plain exceptions
            said = f" It logged: {' '.join(self._log)}" * bool(self._log)
            raise kind(f"{self.name} {what}: {printable(f'{error}{said}')}") from error


@dataclass(frozen=True)
class Response:
    power_kva: complex  # the mean over the step
    soc_percent: float  # at its end
    most_kw: float  # the least that it could have given throughout


class Drive:
    """An FMU as a generator or a battery. What it does not map is as the simple model has it."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance

    def follow(self, asked_kva: complex) -> Response:
        found = self._instance.advance({"p_kw": asked_kva.real, "q_kvar": asked_kva.imag})
        soc_percent = found["soc_percent"][-1] if "soc_percent" in found else np.nan
        if soc_percent < -1 or soc_percent > 101:
            raise SimulatorError(f"{self._instance.name} has a charge of {soc_percent:.4g} %. Check its unit")
        power_kva = complex(found["p_kw"].mean(), np.mean(found.get("q_kvar", asked_kva.imag)))
        return Response(power_kva, soc_percent, max(float(np.min(found.get("p_max_kw", np.inf))), 0.0))
