"""Writing a results folder so that it is either all there or plainly not, and nothing in it is lost.

summary.json marks a folder as written, says whether its run is complete, and lists its files.
It is the last to arrive and the first to go.
The report follows from those files, so it comes after them and can be made again.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from scenarios.errors import InputError

SUMMARY = "summary.json"
REPORT = "report.html"
EARLIER = "earlier"  # the subfolder that keeps replaced results
DESIGN = "study.json"  # marks a study's folder


def mark(kind: str) -> str:
    """The text that marks a page or figure as ours. Only another of the same kind may replace it."""
    return f"Made by microgrid-testbed for a {kind}"


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextmanager
def reading(where: object) -> Iterator[None]:
    """Turn whatever is wrong with a stored record into an input error that says where."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"cannot read {where}: the key {error} is missing.") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"cannot read {where}: {error}.") from None


def require_writable(folder: Path) -> None:
    try:
        upward = folder, *folder.absolute().parents
        nearest = next(path for path in upward if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"cannot write results to {folder}: {nearest} is not a folder.")
        tempfile.TemporaryFile(dir=nearest).close()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write results to {folder}: {getattr(error, 'strerror', error)}.") from None


def require_usable(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder that cannot be written to, or where results would overwrite someone's own files."""
    require_writable(folder)
    own = _earlier_files(folder)
    foreign = [name for name in (*names, SUMMARY) if (folder / name).exists() and name not in own]
    if _is_foreign(folder / REPORT, "run"):
        foreign.append(REPORT)
    if own and (folder / EARLIER).is_file():
        foreign.append(EARLIER)
    if foreign:
        raise InputError(
            f"{folder} holds {', '.join(foreign)}, not from a finished run. "
            "The results would overwrite that: move it away or choose another folder."
        )


def write(folder: Path, files: Mapping[str, bytes], summary: Mapping[str, object]) -> Path | None:
    """Store results. Earlier results in the folder move to a subfolder, which is returned."""
    require_usable(folder, files)
    checksums = {name: checksum(files[name]) for name in sorted(files)}
    text = json.dumps({**summary, "files": checksums}, indent=2, ensure_ascii=False, allow_nan=False)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".incomplete-", dir=folder) as name:
        staging = Path(name)
        for file, content in files.items():
            (staging / file).write_bytes(content)
        (staging / "summary.part").write_text(text + "\n", encoding="utf-8")
        earlier = _earlier_files(folder)
        kept = _keep(folder, earlier, staging) if earlier else None
        try:
            for file in earlier:
                (folder / file).unlink()
            (folder / REPORT).unlink(missing_ok=True)  # of other results
            for file in files:
                (staging / file).replace(folder / file)
            (staging / "summary.part").replace(folder / SUMMARY)
        except BaseException:
            for file in (SUMMARY, *files):
                (folder / file).unlink(missing_ok=True)
            if kept is not None:
                for file in reversed(earlier):
                    (kept / file).replace(folder / file)
                kept.rmdir()
            raise
    return kept


def require_no_results(folder: Path) -> None:
    """Keep a page out of a folder whose own report it would take the place of."""
    if any(os.path.lexists(folder / name) for name in (SUMMARY, DESIGN)):
        raise InputError(
            f"{folder} holds a run or a study, and its {REPORT} is for that. Choose another folder."
        )


def require_replaceable(folder: Path, names: Iterable[str], kind: str) -> None:
    require_writable(folder)
    if foreign := [name for name in names if _is_foreign(folder / name, kind)]:
        raise InputError(
            f"{folder} holds {', '.join(foreign)}, which is not from a {kind}. "
            "Move that away or choose another folder."
        )


def write_derived(path: Path, content: bytes, kind: str) -> None:
    """Write a page or a figure, over an earlier one but not over anything else."""
    require_replaceable(path.parent, [path.name], kind)
    replace_file(path, content)


def replace_file(path: Path, content: bytes) -> None:
    """Write a file atomically."""
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f".{path.name}.part")
    with part.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    part.replace(path)


def next_earlier(folder: Path) -> Path:
    """The first free place among a folder's earlier results."""
    (folder / EARLIER).mkdir(exist_ok=True)
    numbered = (folder / EARLIER / str(number) for number in count(1))
    return next(path for path in numbered if not path.exists())


def keep_report(folder: Path) -> None:
    """Copy a run's page to its earlier results, before one that shows less replaces it."""
    page = folder / REPORT
    if page.is_file() and not _is_foreign(page, "run"):
        replace_file(next_earlier(folder) / REPORT, page.read_bytes())


def _is_foreign(path: Path, kind: str) -> bool:
    """Whether something is at this path that is not our own page or figure of this kind."""
    return path.exists() and not (path.is_file() and mark(kind).encode() in path.read_bytes())


def _keep(folder: Path, earlier: list[str], staging: Path) -> Path:
    """Copy the earlier results whole before any of them is touched."""
    copy = staging / EARLIER
    copy.mkdir()
    for file in reversed(earlier):
        shutil.copy2(folder / file, copy / file)
    return copy.rename(next_earlier(folder))


def _earlier_files(folder: Path) -> list[str]:
    """The files of the finished run in a folder, summary.json first; none if there is no such run."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        if "phase1" not in summary and "stopped" not in summary:
            return []
        listed = set(summary["files"]) - {SUMMARY}
    except (OSError, ValueError, KeyError, TypeError):
        return []
    names = [SUMMARY]
    for path in sorted(folder.iterdir()):
        is_listed = path.name in listed and path.is_file()
        is_own_report = path.name == REPORT and not _is_foreign(path, "run")
        if is_listed or is_own_report:
            names.append(path.name)
    return names
