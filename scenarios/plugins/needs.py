"""The files and folders that a scenario's plug-ins and components need, as far as their keys tell."""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from pathlib import Path

from scenarios.plugins.neighbours import module_files, neighbours
from scenarios.plugins.references import Extension, content_of, file_of, folder_of, is_simulator

_FOLDER = "%(folder)s"
_END_OF_PATH = re.compile(r"[\s,;:?#'\"]|\Z")  # where one may end within a longer text


@dataclass
class Needs:
    start: date  # of the run, which may be part of a file's name
    code: set[Path] = field(default_factory=set)  # Python files and models, which a run only reads
    data: set[Path] = field(default_factory=set)  # what a simulator is pointed to, to read or to write
    folders: set[Path] = field(default_factory=set)  # that must exist, whatever they hold
    unlisted: set[Path] = field(default_factory=set)  # simulators' own folders that they are given whole
    modules: dict[str, Path] = field(default_factory=dict)  # the folder of each plug-in's neighbour

    def add(self, extension: Extension, folder: Path) -> None:
        """`folder` is the scenario's."""
        file = file_of(extension, folder)
        if file is not None:
            self.code.add(content_of(file))
            self.folders.add(file.parent)
        if file is not None and getattr(extension, "python", None):
            for name, files in neighbours(file, file.parent, is_script=False).items():
                self.modules.setdefault(name, file.parent)
                self.code.update(files)
        if is_simulator(extension):
            self._add_simulator(extension, folder_of(extension, folder))

    def _add_simulator(self, simulator: Extension, folder: Path) -> None:
        keys = simulator.model_dump()
        entities = [entity["model_params"] for entity in keys.get("entities", {}).values()]
        texts = list(_texts([keys["params"], keys["model_params"], entities]))
        if keys["cmd"] is not None:
            self._add_command(_words(keys["cmd"]), texts, folder)
        for text in texts:
            self._add_text(text, folder)

    def _add_command(self, words: list[str], params: list[str], folder: Path) -> None:
        """It runs in the folder, so a relative path leads there, in its parameters too."""
        self.folders.add(folder)
        for word in words:
            self._add_text(word, folder)
        arguments = [*words, *(word.partition("=")[2] for word in words)]
        for text in *arguments, *params:
            path = folder / text
            is_relative = text and not Path(text).is_absolute()
            if is_relative and _exists(path) and (text in arguments or path.is_file()):
                self._add_path(path, folder)
        for option, module in pairwise(words):
            if option == "-m":
                for file in module_files(module.partition(".")[0], folder):
                    self._add_script(file, folder)

    def _add_text(self, text: str, folder: Path) -> None:
        for rest in text.split(_FOLDER)[1:]:
            self.folders.add(folder)
            pattern = rest.replace("%(start)s", f"{self.start} 00:00:00")
            tails = [pattern[: end.start()] for end in _END_OF_PATH.finditer(pattern)]
            paths = next(filter(None, (_existing(folder, tail) for tail in reversed(tails))), [])
            for path in paths:
                self._add_path(path, folder)
            if not paths and _exists(parent := Path(f"{folder}{pattern}").parent):
                self.folders.add(parent)  # of a file that is yet to be written

    def _add_path(self, path: Path, folder: Path) -> None:
        if folder.resolve().is_relative_to(path.resolve()):
            self.unlisted.add(path)
        elif path.suffix == ".py" and path.is_file():
            self._add_script(path, path.parent)
        else:
            self.data.add(path)

    def _add_script(self, file: Path, beside: Path) -> None:
        self.code.add(file)
        for files in neighbours(file, beside, is_script=True).values():
            self.code.update(files)


def _existing(folder: Path, tail: str) -> list[Path]:
    """The path that the folder's name and this text make, or else all that match it as a pattern."""
    if _exists(path := Path(f"{folder}{tail}")):
        return [path]
    with suppress(OSError, ValueError):  # it is no pattern either
        return sorted(folder.glob(tail.lstrip("/")))
    return []


def _exists(path: Path) -> bool:
    """A parameter may be any text, such as one too long for a file's name."""
    with suppress(OSError):
        return path.exists()
    return False


def _words(command: str) -> list[str]:
    try:
        return shlex.split(command, posix=os.name == "posix")
    except ValueError:  # the run says so
        return []


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
