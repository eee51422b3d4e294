"""The bundled feeders, scenarios and lessons."""

import json
import shutil
from pathlib import Path

import yaml

from scenarios.errors import InputError, suggestion

_FEEDERS = Path(__file__).parent / "feeders"
_BUNDLED = Path(__file__).parent / "bundled"
_LESSONS = Path(__file__).parent / "lessons"
# What a bundled scenario needs beside it, apart from its data.
_COMPANIONS = {
    "remote": ["remote-owner.yaml"],
    "custom": ["custom.py"],
    "weather": ["weather.csv", "households.txt"],
    "modelica": ["VoltWattEngine.mo"],
    "fmu": ["ThermalBattery.mo", "thermal-battery/modelDescription.xml", "thermal-battery/sources/battery.c"],
}


def feeders() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FEEDERS.glob("*.json"))}


def bundled() -> dict[str, Path]:
    companions = {name for names in _COMPANIONS.values() for name in names}
    paths = sorted(_BUNDLED.glob("*.yaml"), key=lambda path: path.stem)
    return {path.stem: path for path in paths if path.name not in companions}


def first_run(name: str) -> str:
    """How to run a copy of a bundled scenario, with {} for its file."""
    if name == "remote":
        return (
            "testbed run {}\nWhile that waits, in a second terminal, serve remote-owner.yaml with testbed "
            "serve-mgcc"
        )
    if name in _COMPANIONS:
        return "testbed run {} --allow-code"
    return "testbed run {}"


def lessons() -> dict[str, Path]:
    """A file's name starts with its place in the order: 1-prices.ipynb is `lesson-prices`."""
    return {f"lesson-{path.stem.partition('-')[2]}": path for path in sorted(_LESSONS.glob("*.ipynb"))}


def list_lessons() -> dict[str, str]:
    """The name and title of each lesson."""
    first_cells = {name: json.loads(path.read_bytes())["cells"][0] for name, path in lessons().items()}
    return {name: cell["source"][0].strip("# \n") for name, cell in first_cells.items()}


def list_scenarios() -> dict[str, str]:
    """The name and description of each bundled scenario."""
    return {name: yaml.safe_load(path.read_bytes())["description"] for name, path in bundled().items()}


def locate(source: str | Path) -> Path:
    """The file of that name if there is one, or else the bundled scenario."""
    path = Path(source)
    if path.is_file():
        return path
    known = {each.stem: each for each in _BUNDLED.glob("*.yaml")}
    if str(source) in known:
        return known[str(source)]
    if path.is_dir():
        inside = ", ".join(str(file) for file in sorted(path.glob("*.y*ml"))[:5])
        raise InputError(f"{source} is a folder. Give a scenario file" + (f": {inside}" if inside else "."))
    if str(source) in ("lessons", *lessons()):
        raise InputError(f"{source} is not a scenario. To get the notebook: testbed new {source} DIR")
    raise InputError(f"{source}: no such file or bundled scenario. {suggestion(str(source), bundled())}")


def new(name: str, folder: str | Path) -> Path:
    """Copy a bundled scenario with its data and their credit, a lesson, or all `lessons`.

    Returns the new scenario file, or the first notebook.
    """
    if name in bundled():
        scenario = bundled()[name]
        own = [scenario, *(_BUNDLED / each for each in _COMPANIONS.get(name, ()))]
        text = scenario.read_text(encoding="utf-8")
        data = [path for path in sorted(_BUNDLED.glob("*.csv")) if f"file: {path.name}" in text]
        data.append(_BUNDLED / "DATA.md")
        _copy(data, own, _BUNDLED, Path(folder))
        return Path(folder, scenario.name)
    notebooks = [path for lesson, path in lessons().items() if name in (lesson, "lessons")]
    if not notebooks:
        hint = suggestion(name, [*bundled(), "lessons", *lessons()])
        raise InputError(f"{name}: no such bundled scenario or lesson. {hint}")
    _copy([], notebooks, _LESSONS, Path(folder))
    return Path(folder, notebooks[0].name)


def _copy(data: list[Path], own: list[Path], origin: Path, folder: Path) -> None:
    """Copy all of these files from `origin`, or none. Data that is there already, unchanged, is shared."""
    places = {path: folder / path.relative_to(origin) for path in (*data, *own)}
    try:
        missing = {path: place for path, place in places.items() if not place.exists()}
        for path, place in places.items():
            if path not in missing and (path in own or place.read_bytes() != path.read_bytes()):
                raise InputError(f"{place} exists already. Nothing was copied; choose another folder.")
        for path, place in missing.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, place)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
