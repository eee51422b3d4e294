"""The bundled feeders, scenarios and lessons."""

import json
import shutil
from pathlib import Path

import yaml

from scenarios.errors import InputError, suggestion

_FEEDERS = Path(__file__).parent / "feeders"
_BUNDLED = Path(__file__).parent / "bundled"
_LESSONS = Path(__file__).parent / "lessons"


def feeders() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FEEDERS.glob("*.json"))}


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.yaml"), key=lambda path: path.stem)}


def lessons() -> dict[str, Path]:
    """A file's name starts with its place in the order: 1-prices.ipynb is `lesson-prices`."""
    return {f"lesson-{path.stem.partition('-')[2]}": path for path in sorted(_LESSONS.glob("*.ipynb"))}


def list_lessons() -> dict[str, str]:
    """The name and title of each lesson."""
    firsts = {name: json.loads(path.read_bytes())["cells"][0] for name, path in lessons().items()}
    return {name: cell["source"][0].strip("# \n") for name, cell in firsts.items()}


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
    if str(source) in ("lessons", *lessons()):
        raise InputError(f"{source} is not a scenario. To get the notebook: testbed new {source} DIR")
    raise InputError(f"{source}: no such file or bundled scenario. {suggestion(str(source), bundled())}")


def new(name: str, folder: str | Path) -> Path:
    """Copy a bundled scenario with its data and their credit, a lesson, or all `lessons`.

    Returns the new scenario file, or the first notebook.
    """
    if name in bundled():
        own, text = [bundled()[name]], bundled()[name].read_text(encoding="utf-8")
        data = [path for path in sorted(_BUNDLED.glob("*.csv")) if f"file: {path.name}" in text]
        data.append(_BUNDLED / "DATA.md")
    elif own := [path for lesson, path in lessons().items() if name in (lesson, "lessons")]:
        data = []
    else:
        hint = suggestion(name, [*bundled(), "lessons", *lessons()])
        raise InputError(f"{name}: no such bundled scenario or lesson. {hint}")
    _copy(data, own, Path(folder))
    return Path(folder, own[0].name)


def _copy(data: list[Path], own: list[Path], folder: Path) -> None:
    """All or nothing. Data that is there already, unchanged, is shared."""
    try:
        missing = [path for path in (*data, *own) if not (folder / path.name).exists()]
        for path in (*data, *own):
            if path not in missing and (
                path in own or (folder / path.name).read_bytes() != path.read_bytes()
            ):
                raise InputError(
                    f"{folder / path.name} exists already. Nothing was copied; choose another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for path in missing:
            shutil.copyfile(path, folder / path.name)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
