"""An FMU's description, checked against what the scenario asks of it. Nothing of the FMU is run here."""

import math
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, suggestion
from scenarios.spec.components import ComponentSpec
from scenarios.spec.plugins import LEAST_STEP_S

REALS = "Real", "Float64", "Float32"
_NO_NUMBERS = "String", "Binary", "Clock"
_MOST_MB = 2000
# Exporters state a step of 0.002 s where the model has none. A day of such steps would take many minutes.
_STEP_S_INSTEAD = 1.0


@dataclass(frozen=True)
class Fmu:
    spec: ComponentSpec
    path: Path
    description: Any
    library: str  # its binary for this platform, within the FMU

    @cached_property
    def variables(self) -> dict[str, Any]:
        return {variable.name: variable for variable in self.description.modelVariables}

    @property
    def source_sets(self) -> list[Any]:
        """Of the first of its build configurations that is for co-simulation."""
        name = self.description.coSimulation.modelIdentifier
        builds = [build for build in self.description.buildConfigurations if build.modelIdentifier == name]
        return builds[0].sourceFileSets if builds else []

    @property
    def substeps(self) -> int:
        """How many steps it takes in each `step_s`."""
        stated_s = self._stated_step_s if self._stated_step_s >= LEAST_STEP_S else _STEP_S_INSTEAD
        if self.spec.modelica is not None:  # its FMU notices an event only as a step ends
            stated_s = min(stated_s, _STEP_S_INSTEAD)
        return max(math.ceil(self.spec.step_s / (self.spec.substep_s or stated_s) - 1e-9), 1)

    @property
    def step_doubt(self) -> str | None:
        """There is none of a Modelica source, which is compiled with error control."""
        stated_s, given_s = self._stated_step_s, self.spec.step_s / self.substeps
        is_chosen = stated_s < LEAST_STEP_S and self.spec.substep_s is not None
        if self.spec.modelica is not None or is_chosen or given_s <= stated_s * (1 + 1e-9):
            return None
        return (
            f"its DefaultExperiment asks for steps of {stated_s:g} s, and it is given {given_s:g} s. "
            "Many FMUs do not control their error: give a `substep_s` at which the result no longer changes."
        )

    @property
    def _stated_step_s(self) -> float:
        stated = getattr(self.description.defaultExperiment, "stepSize", None)
        return float(stated or 0) or math.inf

    def unit_of(self, name: str) -> str:
        variable = self.variables[name]
        return variable.unit or getattr(variable.declaredType, "unit", None) or ""

    def require_number(self, name: str) -> Any:
        variable = self._find(name)
        if variable.type in _NO_NUMBERS:
            raise InputError(f"{name} is of the type {variable.type}, not a number.")
        return variable

    def require_input(self, name: str) -> None:
        causality = self.require_number(name).causality
        if causality != "input":
            raise InputError(f"{name} has the causality {causality}, so it is not an input.")

    def require_output(self, name: str) -> None:
        causality = self.require_number(name).causality
        if causality in ("input", "parameter"):
            raise InputError(f"{name} has the causality {causality}, so it is not an output.")

    def require_settable(self, name: str, value: object) -> None:
        variable = self._find(name)
        low, high = float(variable.min or "-inf"), float(variable.max or "inf")
        kinds = {"Boolean": (bool,), "String": (str,)} | dict.fromkeys(REALS, (int, float))
        if variable.start is None or variable.variability == "constant":
            raise InputError("the FMU does not let this be set.")
        if type(value) not in kinds.get(variable.type, (int,)):
            raise InputError(f"{value!r} does not fit its type, {variable.type}.")
        if isinstance(value, int | float) and not low <= value <= high:
            raise InputError(f"{value!r} is outside the FMU's range, from {low:g} to {high:g}.")

    def _find(self, name: str) -> Any:
        variable = self.variables.get(name)
        if variable is None:
            raise InputError(f"the FMU has no variable {name!r}. {suggestion(name, self.variables)}")
        if variable.dimensions:
            raise InputError(f"{name} is an array. Only single values can be used.")
        return variable


def read_fmu(spec: ComponentSpec, path: Path) -> Fmu:
    """One error lists all problems, a line each."""
    fmu = Fmu(spec, path, *_describe(path))
    problems = _platform_problems(fmu)
    for name, value in spec.parameters.items():
        try:
            fmu.require_settable(name, value)
        except InputError as error:
            problems.append(f"parameters.{name}: {error}")
    if problems:
        raise InputError("\n".join(problems))
    return fmu


def _describe(path: Path) -> tuple[Any, str]:
    """FMPy's model description, and where in the FMU its binary for this platform belongs."""
    try:
        import fmpy
    except ImportError:
        raise InputError("an FMU needs FMPy. Install the extra `fmi`: pip install '.[fmi]'") from None
    try:
        if path.is_file():
            with zipfile.ZipFile(path) as archive:
                if sum(item.file_size for item in archive.infolist()) > _MOST_MB * 1e6:
                    raise ValueError(f"it unpacks to over {_MOST_MB} MB")
        description = fmpy.read_model_description(str(path), validate=False)
    except Exception as error:  # FMPy and lxml report a broken file in many ways
        raise InputError(f"{path} cannot be read as an FMU: {' '.join(str(error).split())}") from None
    if not description.fmiVersion.startswith(("2.", "3.")):
        raise InputError(f"{path} is for FMI {description.fmiVersion}. Export it for FMI 2 or 3.")
    if description.coSimulation is None:
        raise InputError(f"{path} is not for co-simulation. Export it again with a solver of its own.")
    platform = fmpy.platform if description.fmiVersion.startswith("2") else fmpy.platform_tuple
    name = description.coSimulation.modelIdentifier
    if not name.isidentifier():
        raise InputError(f"{path} has the modelIdentifier {name!r}, which is not a name.")
    return description, f"binaries/{platform}/{name}{fmpy.sharedLibraryExtension}"


def _platform_problems(fmu: Fmu) -> list[str]:
    if fmu.spec.compile:
        return [] if fmu.source_sets else [f"{fmu.path} lists no C sources, so it cannot be compiled."]
    if fmu.path.is_dir():
        names = [each.relative_to(fmu.path).as_posix() for each in fmu.path.rglob("*")]
    else:
        with zipfile.ZipFile(fmu.path) as archive:
            names = [name.replace("\\", "/") for name in archive.namelist()]
    if fmu.library in names:
        return []
    binaries = (name.split("/") for name in names if name.endswith((".so", ".dll", ".dylib")))
    built = ", ".join(sorted({parts[1] for parts in binaries if parts[0] == "binaries" and len(parts) > 2}))
    advice = "Export it for this one"
    if fmu.source_sets:
        advice += ", or set `compile: true` to build its sources"
    return [
        f"{fmu.path} is built for {built or 'no platform'}, and this platform needs {fmu.library}. {advice}."
    ]
