"""An FMU's description, checked against the scenario's mapping. Nothing of the FMU is run here."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, suggestion
from scenarios.spec.microgrid import Battery, Generator
from scenarios.spec.plugins import FmuSpec, Port

_POWER = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_REACTIVE = {"var": 1e-3, "V.A": 1e-3, "kvar": 1.0, "Mvar": 1e3}
_UNITS = {"p_kw": _POWER, "p_max_kw": _POWER, "q_kvar": _REACTIVE, "soc_percent": {"1": 100.0, "%": 1.0}}
_REALS = "Real", "Float64", "Float32"
_MOST_MB = 2000


@dataclass(frozen=True)
class Mapped:
    """The quantity in the scenario's unit is the variable times `factor`."""

    variable: Any
    factor: float


@dataclass(frozen=True)
class Fmu:
    spec: FmuSpec
    path: Path
    description: Any
    library: str  # its binary for this platform, within the FMU
    parameters: list[tuple[Any, Any]]  # variables and their values
    series: list[Any]  # variables
    inputs: dict[str, Mapped]
    outputs: dict[str, Mapped]

    @property
    def sources(self) -> list[str]:
        sets = (files for build in self.description.buildConfigurations for files in build.sourceFileSets)
        return [name for files in sets for name in files.sourceFiles]


def read_fmu(spec: FmuSpec, folder: Path, part: object) -> Fmu:
    """`part` is the unit, load or plant that the FMU models. One error lists all problems, a line each."""
    path = folder / spec.file
    description, library = _describe(path)
    variables = _Variables(description)
    inputs = {name: variables.mapped("inputs", name, port) for name, port in spec.inputs if port is not None}
    outputs = {
        name: variables.mapped("outputs", name, port) for name, port in spec.outputs if port is not None
    }
    parameters = [variables.parameter(name, value) for name, value in spec.parameters.items()]
    series = [
        variables.real(f"series[{k}]", item.variable, is_input=True) for k, item in enumerate(spec.series)
    ]
    fmu = Fmu(
        spec=spec,
        path=path,
        description=description,
        library=library,
        parameters=parameters,
        series=series,
        inputs=inputs,
        outputs=outputs,
    )
    fed = [port.variable for _, port in spec.inputs if port] + [item.variable for item in spec.series]
    twice = [f"the input {name} is given twice." for name in sorted(set(fed)) if fed.count(name) > 1]
    problems = [*_platform_problems(fmu), *_port_problems(spec, part), *variables.problems, *twice]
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
        return [] if fmu.sources else [f"{fmu.path} lists no C sources, so it cannot be compiled."]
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
    if fmu.sources:
        advice += ", or set `compile: true` to build its sources"
    return [
        f"{fmu.path} is built for {built or 'no platform'}, and this platform needs {fmu.library}. {advice}."
    ]


def _port_problems(spec: FmuSpec, part: object) -> list[str]:
    """The ports that a unit of this kind must map and does not, and those that it has no use for."""
    ports = {f"inputs.{name}" for name, port in spec.inputs if port}
    ports |= {f"outputs.{name}" for name, port in spec.outputs if port}
    kind = "a load or plant"
    needed = set()
    allowed = {"inputs.p_kw", "outputs.p_kw"}
    if isinstance(part, Generator | Battery):
        kind = "a generator"
        needed.add("inputs.p_kw")
        allowed.add("outputs.p_max_kw")
        if any("q_kvar" in port for port in ports):
            needed |= {"inputs.q_kvar", "outputs.q_kvar"}
    if isinstance(part, Battery):
        kind = "a battery"
        needed.add("outputs.soc_percent")
    allowed |= needed
    problems = [f"{port} is required for {kind}." for port in sorted(needed - ports)]
    return problems + [f"{port} has no meaning for {kind}." for port in sorted(ports - allowed)]


class _Variables:
    """Looks variables up, and notes what is wrong with each use."""

    def __init__(self, description: Any) -> None:
        self._by_name = {variable.name: variable for variable in description.modelVariables}
        self.problems: list[str] = []

    def real(self, key: str, name: str, is_input: bool) -> Any:
        """The variable of this name, which must be a real number and an input or an output."""
        variable = self._find(key, name)
        if variable is None:
            return None
        if variable.type not in _REALS:
            self.problems.append(f"{key}: {name} is of the type {variable.type}, not a real number.")
        elif is_input != (variable.causality == "input") or variable.causality == "parameter":
            wanted = "an input" if is_input else "an output"
            self.problems.append(
                f"{key}: {name} has the causality {variable.causality}, so it is not {wanted}."
            )
        return variable

    def mapped(self, side: str, quantity: str, port: Port) -> Mapped:
        key = f"{side}.{quantity}"
        variable = self.real(key, port.variable, is_input=side == "inputs")
        if variable is None:
            return Mapped(None, 1.0)
        declared = variable.unit or getattr(variable.declaredType, "unit", None)
        unit = port.unit or declared
        units = _UNITS[quantity]
        choice = ", ".join(units)
        if unit is None:
            self.problems.append(f"{key}: the FMU gives {port.variable} no unit. Give its `unit`: {choice}.")
        elif unit not in units:
            self.problems.append(f"{key}: {port.variable} is in {unit}, but must be in one of {choice}.")
        elif declared in units and units[declared] != units[unit]:
            self.problems.append(f"{key}: the FMU has {port.variable} in {declared}, not in {unit}.")
        return Mapped(variable, port.scale * units.get(unit or "", 1.0))

    def parameter(self, name: str, value: object) -> tuple[Any, Any]:
        key = f"parameters.{name}"
        variable = self._find(key, name)
        if variable is None:
            return None, value
        low, high = float(variable.min or "-inf"), float(variable.max or "inf")
        kinds = {"Boolean": (bool,), "String": (str,)} | dict.fromkeys(_REALS, (int, float))
        if variable.start is None or variable.variability == "constant":
            self.problems.append(f"{key}: the FMU does not let this be set.")
        elif type(value) not in kinds.get(variable.type, (int,)):
            self.problems.append(f"{key}: {value!r} does not fit its type, {variable.type}.")
        elif isinstance(value, int | float) and not low <= value <= high:
            self.problems.append(f"{key}: {value!r} is outside the FMU's range, from {low:g} to {high:g}.")
        return variable, value

    def _find(self, key: str, name: str) -> Any:
        variable = self._by_name.get(name)
        if variable is None:
            self.problems.append(
                f"{key}: the FMU has no variable {name!r}. {suggestion(name, self._by_name)}"
            )
        elif variable.dimensions:
            self.problems.append(f"{key}: {name} is an array. Only single values can be mapped.")
        return variable
