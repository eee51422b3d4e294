"""Reading the files of a results folder, each checked against the checksum that the run recorded.

A spreadsheet may change numbers and times in ways that still parse, so a changed file is never read.
"""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from scenarios.errors import InputError
from scenarios.files.text import read_text
from testbed.storage.folder import checksum


class LeftOutError(InputError):
    """Something needs a file that was left out when its folder was opened."""


class StoredFiles(Mapping[str, str]):
    """The text of each file, by name. Asking for one that is not intact raises LeftOutError."""

    def __init__(self, folder: Path, names: Iterable[str], checksums: Mapping[str, str]) -> None:
        self._names = list(names)
        self._texts: dict[str, str] = {}
        self.faults: dict[str, str] = {}  # what is wrong with each file that is not intact
        for name in self._names:
            path = folder / name
            text = _text_of(path)
            if text is not None and checksum(text.encode()) == checksums.get(name):
                self._texts[name] = text
            elif path.exists():
                self.faults[name] = f"{path} was changed after the run"
            else:
                self.faults[name] = f"{path} is missing"

    def __getitem__(self, name: str) -> str:
        if name in self.faults:
            raise left_out(self.faults[name])
        return self._texts[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def left_out(fault: str) -> LeftOutError:
    return LeftOutError(f"{fault}, and this needs it. Restore the file, or repeat the run.")


def _text_of(path: Path) -> str | None:
    """None if the file is gone, or is no longer Unicode text."""
    if path.is_file():
        path.open("rb").close()  # a file that is only locked has not changed, and the system says so best
    try:
        return read_text(path)
    except InputError:
        return None
