"""An FMU as a mosaik simulator. It has a process of its own, so that its log and its crashes are its own."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import fmpy.simulation

from controllers.errors import SimulatorError
from simulators.base import Inputs, Outputs

_ENTITY = "fmu"
_REALS = "Real", "Float64", "Float32"
_STATUSES = "", "Warning: ", "Discard: ", "Error: ", "Fatal: "  # before a line of the log, by FMI's status


class FmuSimulator:
    """One unit of its time is one exchange of values. Inputs are held from one to the next.

    Each output is its mean, least, most and last value at the ends of the sub-steps.
    """

    def init(
        self,
        sid: str,
        time_resolution: float,
        *,
        label: str,
        folder: str,
        substeps: int,
        start_values: Mapping[str, Any],
        inputs: list[str],
        outputs: list[str],
    ) -> dict[str, Any]:
        """An input without a start value here keeps the FMU's own."""
        self._label = label
        self._exchange_s = time_resolution
        self._substeps = substeps
        self._outputs = outputs
        with self._blamed("cannot be started"):
            description = fmpy.read_model_description(folder, validate=False)
            self._is_fmi2 = description.fmiVersion.startswith("2")
            self._variables = {variable.name: variable for variable in description.modelVariables}
            self._slave = fmpy.simulation.instantiate_fmu(
                folder, description, "CoSimulation", logger=self._log
            )
            if self._is_fmi2:
                self._slave.setupExperiment(startTime=0.0)
            for name, value in start_values.items():
                self._set(name, value)
            self._slave.enterInitializationMode()
            self._slave.exitInitializationMode()
            self._samples = [self._read()]
        model = {"public": True, "params": [], "attrs": [*inputs, *outputs]}
        return {"api_version": "3.0", "type": "time-based", "models": {"FMU": model}}

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        return [{"eid": _ENTITY, "type": model}]

    def setup_done(self) -> None:
        pass

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        count = self._substeps
        with self._blamed(
            f"failed between {time * self._exchange_s:g} and {(time + 1) * self._exchange_s:g} s"
        ):
            for name, by_sender in inputs.get(_ENTITY, {}).items():
                if len(by_sender) > 1:
                    raise ValueError(
                        f"{len(by_sender)} entities feed its input {name}, which takes one value"
                    )
                [value] = by_sender.values()
                if value is not None:
                    self._set(name, value)
            self._samples = []
            for k in range(count):
                # Whole seconds must come out whole, and each step must end just where the next begins.
                start_s, end_s = (self._exchange_s * (time * count + n) / count for n in (k, k + 1))
                flags = self._slave.doStep(start_s, end_s - start_s)
                if flags is not None and flags[1]:  # FMI 3's terminateSimulation; FMI 2 returns nothing
                    raise RuntimeError("it asked to end the simulation")
                self._samples.append(self._read())
        return time + 1

    def get_data(self, outputs: Mapping[str, list[str]]) -> Outputs:
        data = {}
        for name, values in zip(self._outputs, zip(*self._samples, strict=True), strict=True):
            data[name] = [math.fsum(values) / len(values), min(values), max(values), values[-1]]
        return {_ENTITY: data}

    def finalize(self) -> None:
        self._slave.terminate()
        self._slave.freeInstance()

    def _kind(self, name: str) -> str:
        kind = str(self._variables[name].type)
        if kind == "Enumeration":
            return "Integer" if self._is_fmi2 else "Int64"
        return kind

    def _set(self, name: str, value: Any) -> None:
        kind = self._kind(name)
        if kind != "String":
            if not isinstance(value, int | float) or not math.isfinite(value):
                raise ValueError(f"its input {name} is given {value!r:.40}, not a number")
            if kind == "Boolean" and value not in (0, 1):
                raise ValueError(f"its Boolean input {name} is given {value:g}, not 0 or 1")
            if kind not in _REALS and (value != int(value) or (value < 0 and kind.startswith("UInt"))):
                raise ValueError(f"its input {name} of the type {kind} is given {value:g}")
            value = float(value) if kind in _REALS else int(value)
        getattr(self._slave, f"set{kind}")([self._variables[name].valueReference], [value])

    def _read(self) -> list[Any]:
        values = []
        for name in self._outputs:
            kind = self._kind(name)
            [value] = getattr(self._slave, f"get{kind}")([self._variables[name].valueReference])
            if not math.isfinite(value):
                raise RuntimeError(f"{name} is {value}")
            values.append(bool(value) if kind == "Boolean" else value)
        return values

    def _log(self, *fields: Any) -> None:
        """FMI's logger callback. It ends with the status, the category and the message, in either version."""
        status, _, message = fields[-3:]
        prefix = _STATUSES[status] if 0 <= status < len(_STATUSES) else ""
        print(prefix + " ".join((message or b"").decode(errors="replace").split()), flush=True)

    @contextmanager
    def _blamed(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # FMPy raises plain exceptions
            raise SimulatorError(f"{self._label} {what}: {error}") from error
