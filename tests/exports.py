"""Writes a series as portals and spreadsheets would, with the standard library's own date formatting."""

import csv
import io
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import xlwt

NAME = "Zähler Süd"
DATES = {
    "%Y-%m-%d": None, "%Y/%m/%d": None, "%Y%m%d": None, "%d.%m.%Y": None, "%d.%m.%y": None, "%b %d, %Y": None,
    "%d %B %Y": None, "%a %d-%b-%Y": None, "%d/%m/%Y": "dmy", "%d-%m-%Y": "dmy", "%m/%d/%Y": "mdy",
    "%m/%d/%y": "mdy",
}  # fmt: skip
CLOCKS = "%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000"
LAYOUTS = "cell", "offset", "abbreviation", "utc", "apart", "label", "from_to", "end", "unix", "native"
NUMBERS = ".", ",", ".,", ",.", ", ", ".'", ",\xa0"  # the decimal mark, then the one between thousands
CONTAINERS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp1250", "xlsx", "xls"
EXTRAS = "title", "units", "footer", "blanks", "shout", "newest_first", "crlf", "quoted", "neighbours"


@dataclass(frozen=True)
class Form:
    zone: str = "Europe/Berlin"
    layout: str = "cell"
    date: str = "%Y-%m-%d"
    clock: str = "%H:%M"
    numbers: str = "."
    delimiter: str = ","
    container: str = "utf-8"
    extras: frozenset = frozenset()

    @property
    def is_workbook(self):
        return self.container.startswith("xls")

    def times(self, start, end):
        """The header and the cells of one interval."""
        first, last = (time.astimezone(ZoneInfo(self.zone)) for time in (start, end))
        both = f"{self.date} {self.clock}"
        native = first.replace(tzinfo=None) if self.is_workbook else first.isoformat()
        return {
            "cell": {"Time": f"{first:{both}}"},
            "offset": {"Time": f"{first:{both}%z}"},
            "abbreviation": {"Time": f"{first:{both} (%Z)}"},
            "utc": {"Time (UTC)": f"{start:{both}}"},
            "apart": {"Date": f"{first:{self.date}}", "Time": f"{first:{self.clock}}"},
            "label": {"MTU": f"{first:{both}} - {last:{both}}"},
            "from_to": {
                "Tag": f"{first:{self.date}}",
                "von": f"{first:{self.clock}}",
                "bis": f"{last:{self.clock}}",
            },
            "end": {"Interval end": f"{last:{both}}"},
            "unix": {"timestamp": str(int(start.timestamp()))},
            "native": {"Time": native},
        }[self.layout]

    def number(self, value):
        if value is None or self.is_workbook:
            return "" if value is None else value
        return f"{value:,}".translate({ord("."): self.numbers[0], ord(","): self.numbers[1:]})


def intervals(first, minutes):
    """The bounds of intervals of these lengths, from a UTC time on."""
    bounds = [datetime.fromisoformat(first).replace(tzinfo=UTC)]
    for length in minutes:
        bounds.append(bounds[-1] + timedelta(minutes=length))
    return bounds


def write(folder, form, bounds, values):
    has, rows = form.extras.__contains__, []
    for start, end, value in zip(bounds, bounds[1:], values, strict=False):
        times = form.times(start, end)
        rows.append([*times.values(), *["BZN|X", form.number(7.0)] * has("neighbours"), form.number(value)])
    name = f"  {NAME.upper()} " if has("shout") else NAME
    header = [*times, *["Area", "Other"] * has("neighbours"), name]
    if has("newest_first"):
        rows.reverse()
    if has("blanks"):
        rows[2:2] = [[], [""] * len(header)]
    top = [["Export of meter 4711"], ["Created", "2020-02-03 10:00"], []] * has("title")
    units = [[""] * (len(header) - 1) + ["kW"]] * has("units")
    bottom = [[], ["Total", *[""] * (len(header) - 2), form.number(1.5)], ["(c) Someone, 2024"]] * has(
        "footer"
    )
    return save(folder / "export.dat", form, [*top, header, *units, *rows, *bottom])


def save(path, form, rows):
    if form.container == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    elif form.container == "xls":
        book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD.MM.YYYY hh:mm")
        sheet = book.add_sheet("data")
        for k, row in enumerate(rows):
            for at, cell in enumerate(row):
                sheet.write(k, at, cell, *[dated] * isinstance(cell, datetime))
        book.save(path)
    else:
        text, quoting = io.StringIO(), csv.QUOTE_ALL if "quoted" in form.extras else csv.QUOTE_MINIMAL
        newline = "\r\n" if "crlf" in form.extras else "\n"
        csv.writer(text, delimiter=form.delimiter, quoting=quoting, lineterminator=newline).writerows(rows)
        path.write_bytes(text.getvalue().encode(form.container))
    return path
