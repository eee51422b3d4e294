"""Reading a file: the one place that limits its size and decodes it."""

import codecs
import os
from pathlib import Path

from scenarios.errors import InputError

MOST_MB = 250
WESTERN = "cp1252"
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Windows itself reads the five bytes that its Western code page leaves out as control characters.
_WESTERN_TABLE = "".join(bytes([byte]).decode(WESTERN, "ignore") or chr(byte) for byte in range(256))
_OTHER_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 437, 850, 852, 866, 874, 932, 936, 949, 950)]
_OTHER_PAGES += ["mac_roman"]


def read_bytes(path: Path, most_mb: int = MOST_MB) -> bytes:
    most = most_mb * 10**6
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # a pipe or device has none, and may never end
            if size <= most:
                data = file.read(-1 if size else most + 1)
                if len(data) <= most:
                    return data
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    raise InputError(f"{path} is larger than the limit of {most_mb} MB.")


def read_text(path: Path, most_mb: int = MOST_MB) -> str:
    """A file that must be Unicode, because all of its text may matter."""
    data = read_bytes(path, most_mb)
    return decode(data, unicode_encoding(data) or "utf-8", path, "Save the file as UTF-8.")


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that the bytes show. None means a code page, and they cannot show which."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 without a mark has a zero in every other byte of Latin text.
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def decode(data: bytes, encoding: str, path: Path, advice: str) -> str:
    """The text, with plain newlines and no byte-order mark."""
    try:
        if encoding == WESTERN:
            text, _ = codecs.charmap_decode(data, "strict", _WESTERN_TABLE)
        else:
            text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        name = encoding.upper().removesuffix("-SIG")
        raise InputError(f"{path}, line {line}: this is not {name} text. {advice}") from None
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise InputError(f"{path} is not a text file. {advice}")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def other_readings(text: str) -> set[str]:
    """What text that was read as Western says in the other Windows, DOS and Mac code pages."""
    data = bytes(max(_WESTERN_TABLE.find(character), 0) for character in text)
    return {data.decode(page, "replace") for page in _OTHER_PAGES}


def local_path(folder: Path, name: str) -> Path:
    """A file that a scenario names. One written on Windows has backslashes between its folders."""
    return folder / (name if os.path.lexists(folder / name) else name.replace("\\", "/"))
