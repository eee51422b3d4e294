"""The bundled feeders and scenarios."""

import shutil
from pathlib import Path

import yaml

from scenarios.errors import InputError, suggestion

_FEEDERS = Path(__file__).parent / "feeders"
_BUNDLED = Path(__file__).parent / "bundled"


def feeders() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FEEDERS.glob("*.json"))}


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.yaml"), key=lambda path: path.stem)}


def list_scenarios() -> dict[str, str]:
    """The name and description of each bundled scenario."""
    return {name: yaml.safe_load(path.read_bytes())["description"] for name, path in bundled().items()}


def locate(source: str | Path) -> Path:
    """The file of that name if there is one, or else the bundled scenario."""
    path = Path(source)
    if path.is_file():
        return path
    if str(source) in bundled():
        return bundled()[str(source)]
    if path.is_dir():
        inside = ", ".join(str(file) for file in sorted(path.glob("*.y*ml"))[:5])
        raise InputError(f"{source} is a folder. Give a scenario file" + (f": {inside}" if inside else "."))
    raise InputError(f"{source}: no such file or bundled scenario. {suggestion(str(source), bundled())}")


def new(name: str, folder: str | Path) -> Path:
    """Copy a bundled scenario with its data and their credit. Returns the new scenario file."""
    if name not in bundled():
        raise InputError(f"{name}: no such bundled scenario. {suggestion(name, bundled())}")
    scenario, folder = bundled()[name], Path(folder)
    text = scenario.read_text(encoding="utf-8")
    files = [path for path in sorted(_BUNDLED.glob("*.csv")) if f"file: {path.name}" in text]
    files += [_BUNDLED / "DATA.md", scenario]
    try:
        missing = [path for path in files if not (folder / path.name).exists()]
        for path in files:
            if path not in missing and (
                path == scenario or (folder / path.name).read_bytes() != path.read_bytes()
            ):
                raise InputError(
                    f"{folder / path.name} exists already. Nothing was copied; choose another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for path in missing:
            shutil.copyfile(path, folder / path.name)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
    return folder / scenario.name
