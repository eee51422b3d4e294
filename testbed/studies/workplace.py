"""Where a run finds the user's files: in place if its worker sees them, and otherwise in a copy.

Nothing in a scenario says whether a simulator reads a file or writes it. So data that is newer than the
study is judged after the run. If the run wrote it, it is an output. If not, it is an input that has changed.
"""

import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path, PurePosixPath, PureWindowsPath
from types import ModuleType

from scenarios.plugins.references import Place
from testbed.studies.job import NotSentError, Outcome
from testbed.studies.manifest import MOST_FILES, Item, Manifest, file_checksum, files_in

Attempt = Callable[[Place | None], Outcome]  # a run, with the files in place or where they are copied
_Stamps = dict[str, tuple[int, int]]  # when each file was written, in nanoseconds, and its size
_MOST_NAMED = 3


def with_files(manifest: Manifest, sent: Path | None, attempt: Attempt) -> Outcome:
    """`sent` is where this worker keeps what it is sent. A local worker has no such folder."""
    found = _in_place(manifest, attempt, is_local=sent is None)
    if isinstance(found, Outcome):
        return found
    if sent is None:
        is_data = any(item.is_data and item.path == found for item in manifest.items)
        advice = ". If a simulator writes it in some runs only, move it away" if is_data else ""
        return Outcome("failed", f"{found} has changed since the study began{advice}")
    if not sent.is_dir():
        raise NotSentError
    return _in_copy(manifest, sent, attempt)


def _in_place(manifest: Manifest, attempt: Attempt, is_local: bool) -> Outcome | str:
    """The outcome, or else a path at which this worker has not what the study read."""
    data = [item for item in manifest.items if item.is_data]
    before = {item.path: _stamps(Path(item.path), item.is_data) for item in data}
    # A local worker has the user's own files, whatever their times say.
    undecided = [item for item in data if is_local or _is_newer(before[item.path], manifest.read_at)]
    for item in manifest.items:
        if item not in undecided and not _is_same(item):
            return item.path
    for folder in manifest.folders:
        if not Path(folder).is_dir():
            return folder
    with _importing(manifest.modules):
        outcome = attempt(None)
    written = [item.path for item in data if _stamps(Path(item.path), item.is_data) != before[item.path]]
    if is_local and outcome.status != "ok":  # it may have ended before it wrote anything
        return outcome
    for item in undecided:
        if item.path not in written and before[item.path] and not _is_same(item):
            return item.path
    return replace(outcome, written=written)


def _is_newer(stamps: _Stamps, than: float) -> bool:
    return any(written_ns > than * 1e9 for written_ns, _ in stamps.values())


def _is_same(item: Item) -> bool:
    path = Path(item.path)
    try:
        stamps = _stamps(path, item.is_data)
        if not path.exists() or stamps.keys() != item.checksums.keys():
            return False
        return all(_checksum(path / name, stamp) == item.checksums[name] for name, stamp in stamps.items())
    except OSError:
        return False


@lru_cache(maxsize=MOST_FILES)
def _checksum(file: Path, _stamp: tuple[int, int]) -> str:
    """A big file is read once, and not for each run."""
    return file_checksum(file)


def _stamps(path: Path, is_data: bool) -> _Stamps:
    try:
        found = {name: file.stat() for name, file in files_in(path, is_data).items()}
    except OSError:  # it is out of reach, or another run is replacing it
        return {}
    return {name: (stat.st_mtime_ns, stat.st_size) for name, stat in found.items()}


def _in_copy(manifest: Manifest, sent: Path, attempt: Attempt) -> Outcome:
    """Each run has a copy of its own, so that none meets what another wrote."""
    with tempfile.TemporaryDirectory(prefix="testbed-", ignore_cleanup_errors=True) as folder:
        root = Path(folder).resolve()
        place = partial(_copied, root)
        _unpack(manifest, sent, place)
        before = _stamps(root, is_data=True)
        with _importing({name: str(place(beside)) for name, beside in manifest.modules.items()}):
            outcome = attempt(place)
        lost = [root / name for name, stamp in _stamps(root, True).items() if before.get(name) != stamp]
    data = [item.path for item in manifest.items if item.is_data]
    written = [path for path in data if any(file.is_relative_to(place(path)) for file in lost)]
    warnings = list(outcome.warnings)
    if lost:
        names = ", ".join(map(str, lost[:_MOST_NAMED])) + (", ..." if len(lost) > _MOST_NAMED else "")
        warnings.append(
            f"what the run wrote is not kept, since its worker had only a copy of your files: {names}."
        )
    # Messages name the user's own paths.
    return replace(
        outcome,
        reason=outcome.reason.replace(str(root), ""),
        warnings=[text.replace(str(root), "") for text in warnings],
        written=written,
    )


def _copied(root: Path, path: str) -> Path:
    """The whole path is repeated under the root, so that a relative one leads to the same file."""
    is_windows = re.match(r"[A-Za-z]:[\\/]|\\\\", path)
    anchor, *names = (PureWindowsPath if is_windows else PurePosixPath)(path).parts
    return root.joinpath(re.sub(r"\W", "", anchor), *_without_dots(names))


def _without_dots(names: list[str]) -> list[str]:
    """With each `..` taken back, so that no path leads out of the root."""
    kept: list[str] = []
    for name in names:
        kept = kept[:-1] if name == ".." else [*kept, name]
    return kept


def _unpack(manifest: Manifest, sent: Path, place: Place) -> None:
    for folder in manifest.folders:
        place(folder).mkdir(parents=True, exist_ok=True)
    for item in manifest.items:
        if not item.checksums:
            place(item.path).mkdir(parents=True, exist_ok=True)
        for name, checksum in item.checksums.items():
            file = place(item.path) / name
            file.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(sent / checksum, file)
            if name in item.executables:
                file.chmod(0o700)


class _Neighbours:
    """Finds each of these modules in its folder, whatever else on the worker's path has its name."""

    def __init__(self, folders: Mapping[str, str]) -> None:
        self._folders = folders

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [self._folders[name]]) if name in self._folders else None


@contextmanager
def _importing(folders: Mapping[str, str]) -> Iterator[None]:
    """A worker outlasts a run and a study, so each run imports the neighbours anew, and leaves none."""

    def take_out() -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] in folders}

    path = list(sys.path)
    finder = _Neighbours(folders)
    earlier = take_out()
    sys.meta_path.insert(0, finder)
    PathFinder.invalidate_caches()
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        take_out()
        sys.modules.update(earlier)
        sys.path[:] = path
