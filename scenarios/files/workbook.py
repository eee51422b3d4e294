"""Opening an Excel workbook, for series and networks alike."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from python_calamine import CalamineWorkbook

from scenarios.errors import InputError

# The first bytes of each kind of workbook.
_ZIP = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED_MB = 1000
MOST_CELLS = 50_000_000
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def is_workbook(data: bytes) -> bool:
    """By its content, because portals send text files named .xls."""
    return data.startswith((_ZIP, _XLS))


@contextmanager
def open_workbook(data: bytes, path: Path) -> Iterator[CalamineWorkbook]:
    """Formulas give their stored results, and macros never run."""
    try:
        if data.startswith(_ZIP):
            _check_size(zipfile.ZipFile(io.BytesIO(data)), path)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            yield book
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the reader's Rust code is no Exception
        cause = "it is damaged" if isinstance(error, zipfile.BadZipFile | zlib.error) else error
        raise InputError(f"{path} cannot be read as an Excel workbook: {cause}.") from None


def _check_size(archive: zipfile.ZipFile, path: Path) -> None:
    """The reader holds a sheet as one rectangle, so a single far cell could exhaust the memory."""
    if not any(name.startswith("xl/") for name in archive.namelist()):
        inside = ", ".join(archive.namelist()[:3])
        raise InputError(f"{path} is an archive of {inside}, not a workbook. Unpack it, or save it as xlsx.")
    if sum(item.file_size for item in archive.infolist()) > _MOST_UNPACKED_MB * 10**6:
        raise InputError(f"{path} unpacks to more than the limit of {_MOST_UNPACKED_MB} MB.")
    for name in archive.namelist():
        if not name.endswith(".xml"):
            continue
        cells = _FILLED.findall(archive.read(name))
        if not cells:
            continue
        letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
        width = sum(26**k * (letter - ord("A") + 1) for k, letter in enumerate(reversed(letters)))
        height = max(int(row) for _, row in cells)
        if width * height > MOST_CELLS:
            raise InputError(
                f"{path} has a sheet that reaches to {letters.decode()}{height}, beyond the limit of "
                f"{MOST_CELLS:,} cells."
            )
