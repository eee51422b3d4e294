"""The user's files that a case needs beside its resolved ones: code, models and simulators' data.

The manifest goes with each job, and is no part of the case's fingerprint.
"""

import hashlib
import json
import os
import time
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import yaml

from scenarios.errors import InputError
from scenarios.files.yaml_limits import Loader
from scenarios.plugins.needs import Needs
from scenarios.plugins.references import extensions
from scenarios.spec.scenario import ScenarioSpec

MOST_MB = 1000  # that a study sends to a worker
MOST_FILES = 20_000


@dataclass(frozen=True)
class Item:
    """A file or a folder, by its path on the user's machine."""

    path: str
    is_data: bool  # so that a simulator may write it
    checksums: dict[str, str]  # of each file, by its name within the folder; a file's own name is "."
    executables: list[str]


@dataclass(frozen=True)
class Manifest:
    items: list[Item]
    folders: list[str]  # that must exist
    modules: dict[str, str]  # the folder of each plug-in's neighbour, by its name
    read_at: float  # in seconds since 1970

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_text(cls, text: str) -> "Manifest":
        keys = json.loads(text)
        return cls(**keys | {"items": [Item(**item) for item in keys["items"]]})


class Inventory:
    """Reads each file once for all cases. `to_send` keeps their `contents`, by checksum."""

    def __init__(self, to_send: bool) -> None:
        self.contents: dict[str, bytes] = {}
        self._to_send = to_send
        self._read_at = time.time()
        self._items: dict[tuple[Path, bool], Item] = {}
        self._unlisted: set[Path] = set()
        self._bytes = 0
        self._files = 0

    def manifest(self, scenario: str) -> Manifest | None:
        """From the text of a resolved scenario. None if it needs no file."""
        spec = ScenarioSpec.model_validate(yaml.load(scenario, Loader))
        needs = Needs(spec.time.start)
        try:
            for extension in extensions(spec).values():
                needs.add(extension, Path())  # its paths are absolute
            items = [self._item(path, is_data=False) for path in sorted(needs.code)]
            items += [self._item(path, is_data=True) for path in sorted(needs.data - needs.code)]
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}.") from None
        if self._to_send:
            self._warn_of(needs.unlisted)
        if not items and not needs.folders:
            return None
        return Manifest(
            items=items,
            folders=sorted(map(str, needs.folders)),
            modules={name: str(folder) for name, folder in needs.modules.items()},
            read_at=self._read_at,
        )

    def _item(self, path: Path, is_data: bool) -> Item:
        if (path, is_data) not in self._items:
            files = files_in(path, is_data)
            if self._to_send:
                self._require_room(path, files)
            self._items[path, is_data] = Item(
                path=str(path),
                is_data=is_data,
                checksums={name: self._read(file) for name, file in files.items()},
                executables=[name for name, file in files.items() if os.access(file, os.X_OK)],
            )
        return self._items[path, is_data]

    def _read(self, file: Path) -> str:
        if not self._to_send:
            return file_checksum(file)
        content = file.read_bytes()
        checksum = hashlib.sha256(content).hexdigest()
        self.contents[checksum] = content
        return checksum

    def _require_room(self, path: Path, files: Mapping[str, Path]) -> None:
        self._bytes += sum(file.stat().st_size for file in files.values())
        self._files += len(files)
        if self._bytes > MOST_MB * 1e6 or self._files > MOST_FILES:
            raise InputError(
                f"with {path}, each worker would be sent {self._bytes / 1e6:,.0f} MB in {self._files:,} "
                f"files; the most is {MOST_MB:,} MB in {MOST_FILES:,} files. If a simulator only writes it, "
                "move it away. If it is data, put it on every worker, and name it by its full path instead "
                "of %(folder)s. Or use local workers."
            )

    def _warn_of(self, unlisted: set[Path]) -> None:
        for folder in sorted(unlisted - self._unlisted):
            warnings.warn(
                f"a simulator is given all of {folder}, which is not sent to the workers. If it reads files "
                "there, put them in a subfolder, and name that as %(folder)s/NAME.",
                UserWarning,
                stacklevel=6,
            )
        self._unlisted |= unlisted


def files_in(path: Path, is_data: bool) -> dict[str, Path]:
    """By their names in an Item. A model's folder has just the files that its `sha256` covers."""
    if not path.is_dir():
        return {".": path} if path.is_file() else {}
    if is_data:
        found = [Path(top, name) for top, _, names in os.walk(path, followlinks=True) for name in names]
        found = [file for file in found if file.parent.name != "__pycache__"]
    else:
        found = list(path.rglob("*"))
    return {file.relative_to(path).as_posix(): file for file in sorted(found) if file.is_file()}


def file_checksum(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
