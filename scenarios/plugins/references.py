"""The code and models that a scenario names: where they are, whether they may run, and loading them."""

import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.files.document import Document, Key
from scenarios.spec.components import ComponentSpec
from scenarios.spec.members import LoadSpec, PlantSpec
from scenarios.spec.microgrid import Battery, Generator
from scenarios.spec.plugins import Code, FmuSpec, SimulatorSpec
from scenarios.spec.scenario import PortfolioSpec

Extension = Code | SimulatorSpec | FmuSpec | ComponentSpec
Part = Generator | Battery | LoadSpec | PlantSpec
Place = Callable[[str], Path]  # from a path on the user's machine to that of its copy


def parts(spec: PortfolioSpec) -> Iterator[tuple[Key, tuple[str, str], Part]]:
    """Every unit, load and plant, with its key in the file, and the names of its microgrid and itself."""
    for k, microgrid in enumerate(spec.microgrids):
        for kind in "generators", "batteries", "renewables":
            for n, unit in enumerate(getattr(microgrid, kind)):
                yield ("microgrids", k, kind, n), (microgrid.name, unit.name), unit
        if microgrid.load is not None:
            yield ("microgrids", k, "load"), (microgrid.name, "load"), microgrid.load
    for kind in "loads", "renewables":
        for k, member in enumerate(getattr(spec, kind, ())):
            yield (kind, k), ("", member.name), member


def extensions(spec: PortfolioSpec) -> dict[Key, Extension]:
    """Every plug-in and component that a scenario names, by its key."""
    found: dict[Key, Extension | None] = {("plugins", name): code for name, code in spec.plugins}
    found |= {("microgrids", k, "mgcc"): microgrid.mgcc for k, microgrid in enumerate(spec.microgrids)}
    for key, _, part in parts(spec):
        found |= {(*key, name): getattr(part, name, None) for name in ("simulator", "fmu")}
    found |= {("components", name): component for name, component in (spec.components or {}).items()}
    return {key: extension for key, extension in found.items() if extension is not None}


def _file_key(extension: Extension) -> str | None:
    """The key that names its model's file, if it is an FMU or a Modelica source."""
    return next((key for key in ("file", "fmu", "modelica") if getattr(extension, key, None)), None)


def named(extension: Extension) -> str:
    """The file, class, command or address by which the scenario names it."""
    keys = _file_key(extension) or "python", "cmd", "connect"
    return next(getattr(extension, key) for key in keys if getattr(extension, key, None))


def label(extension: Extension) -> str:
    """Its name without a folder, so that a run that is repeated from its results has the same."""
    return Path(named(extension)).name if file_of(extension, Path()) else named(extension)


def is_object(extension: Extension) -> bool:
    """Whether it was passed as an object from Python, and not named in the file."""
    return (getattr(extension, "python", None) or "").startswith("<")


def is_simulator(extension: Extension) -> bool:
    return not _file_key(extension) and not isinstance(extension, Code)


def runs_code(extension: Extension) -> bool:
    """Whether the file alone brings code into this machine. An object came from the caller."""
    return not is_object(extension) and getattr(extension, "connect", None) is None


def require_permission(spec: PortfolioSpec, document: Document, allow_code: bool) -> None:
    lines = [
        document.describe(key, f"this runs {named(extension)}, which can do whatever you can.")
        for key, extension in extensions(spec).items()
        if runs_code(extension)
    ]
    if lines and allow_code is not True:
        advice = "If you trust it, add --allow-code, or allow_code=True in Python."
        raise InputError("\n".join([*lines[:10], advice]))


def folder_of(extension: Extension, folder: Path) -> Path:
    return folder / (getattr(extension, "folder", None) or "")


def file_of(extension: Extension, folder: Path) -> Path | None:
    if _file_key(extension):
        return folder / named(extension)
    module = (getattr(extension, "python", None) or "").rpartition(":")[0]
    return folder / module if module.endswith(".py") and not is_object(extension) else None


def content_of(path: Path) -> Path:
    """The file or folder that holds all of a model. A Modelica package.mo stands for its folder."""
    return path.parent if path.name == "package.mo" else path


def checksum(path: Path) -> str:
    """Of a file, or of the names and contents of those in a folder."""
    if not path.is_dir():
        return hashlib.sha256(path.read_bytes()).hexdigest()
    inside = sorted(each.relative_to(path).as_posix() for each in path.rglob("*") if each.is_file())
    return hashlib.sha256("".join(name + checksum(path / name) for name in inside).encode()).hexdigest()


def require_present(extension: Extension, document: Document) -> None:
    """Refuse an extension that is missing or has changed, as far as can be told without running it."""
    if is_object(extension) and named(extension) not in document.objects:
        raise InputError("this was an object in Python. Pass it again as an override, or name its class.")
    path = file_of(extension, document.folder)
    if path is None:
        return
    try:
        found = checksum(content_of(path))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if extension.sha256 not in (None, found):
        raise InputError(
            f"{path} has changed since its sha256 was noted. To run it as it is, remove that key."
        )


def pinned(extension: Extension, folder: Path) -> dict[str, str]:
    """The keys that find it from any folder, and notice if it changes."""
    keys = located(extension, lambda path: folder / path)
    path = file_of(extension, folder)
    return keys if path is None else keys | {"sha256": checksum(content_of(path))}


def located(extension: Extension, place: Place) -> dict[str, str]:
    """The keys that name a file or a folder, with each path put through `place`."""
    keys = {}
    if is_simulator(extension):
        keys["folder"] = str(place(getattr(extension, "folder", None) or ""))
    if file_key := _file_key(extension):
        keys[file_key] = str(place(named(extension)))
    elif file_of(extension, Path()):
        file, _, name = named(extension).rpartition(":")
        keys["python"] = f"{place(file)}:{name}"
    return keys


def find(reference: str, folder: Path, objects: Mapping[str, object]) -> Any:
    """The class or object that a `python` key names. This runs its module."""
    if reference in objects:
        return objects[reference]
    source, _, name = reference.rpartition(":")
    if not source.endswith(".py"):
        try:
            return getattr(import_module(source), name)
        except ModuleNotFoundError as error:
            if not (folder / f"{source}.py").is_file():
                raise
            raise InputError(f"{error}. For the file beside the scenario, write {source}.py:{name}") from None
    path = folder / source
    spec = spec_from_file_location(f"_testbed_{checksum(path)[:12]}", path)
    assert spec is not None
    module = module_from_spec(spec)
    sys.modules[spec.name] = module
    if str(path.parent) not in sys.path:  # for its neighbours; last, so that they hide nothing
        sys.path.append(str(path.parent))
    # Python's cache of compiled files can miss an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return getattr(module, name)
