"""Time and memory of reading one and ten years of 15-minute data, against pandas told the exact format.

python -m benchmarks.series
"""

import multiprocessing
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import testbed
from scenarios.clock import STEP_MIN, STEPS_PER_DAY

ZONE = "Europe/Berlin"
DAY_FIRST = "%d.%m.%Y %H:%M"


def write(folder: Path, years: int, columns: int = 5) -> dict[str, Path]:
    times = pd.date_range("2015-01-01", periods=years * 365 * STEPS_PER_DAY, freq=f"{STEP_MIN}min", tz=ZONE)
    values = np.random.default_rng(0).uniform(20, 90, (len(times), columns)).round(2)
    table = pd.DataFrame(values).add_prefix("c")
    paths = {"ISO CSV": folder / "iso.csv", "German CSV": folder / "de.csv", "xlsx": folder / "book.xlsx"}
    table.set_index(times).to_csv(paths["ISO CSV"], index_label="time")
    table = table.set_index(times.tz_localize(None).rename("time"))
    table.to_csv(paths["German CSV"], sep=";", decimal=",", date_format=DAY_FIRST)
    table.to_excel(paths["xlsx"])
    return paths


def peer(form: str, path: Path) -> pd.Series:
    if form == "ISO CSV":
        table = pd.read_csv(path)
        return table.c0.set_axis(pd.to_datetime(table.time, utc=True))
    if form == "xlsx":
        table = pd.read_excel(path, engine="calamine")
    else:
        table = pd.read_csv(path, sep=";", decimal=",")
    times = pd.DatetimeIndex(pd.to_datetime(table.time, format=DAY_FIRST))
    return table.c0.set_axis(times.tz_localize(ZONE, ambiguous="infer").tz_convert("UTC"))


def seconds(work: Callable[[], object]) -> float:
    """The best of three."""
    times = []
    for _ in range(3):
        began = perf_counter()
        work()
        times.append(perf_counter() - began)
    return min(times)


def peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def load_year(path: Path, series: int) -> None:
    loads = [
        {
            "name": f"L{k}",
            "bus": "611",
            "forecast_kw": {"file": path, "column": f"c{k % 5}"},
            "power_factor": 1,
        }
        for k in range(series)
    ]
    site = {"name": "A", "bus": "611", "load": {"forecast_kw": 10, "power_factor": 1}}
    changes = {"time": {"start": "2015-01-01", "timezone": ZONE, "days": 365}, "renewables": []}
    changes |= {"market.buy_price": 0.2, "market.sell_price": 0.1, "microgrids": [site], "loads": loads}
    testbed.load("ieee13", overrides=changes)


def main() -> None:
    print(f"{multiprocessing.cpu_count()} cores\n")
    print("| File | Years | Reader, s | Peer, s | Ratio | Against one year | Reader, MB | Peer, MB | Ratio |")
    print("|---" * 9 + "|")
    first: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as name:
        for years in 1, 10:
            folder = Path(name, str(years))
            folder.mkdir()
            for form, path in write(folder, years).items():
                own = partial(testbed.read_series, path, "c0", timezone=ZONE)
                other = partial(peer, form, path)
                assert list(own().index) == list(other().index) and np.allclose(own(), other())
                own_s, peer_s = seconds(own), seconds(other)
                own_mb, peer_mb = peak_mb(own), peak_mb(other)
                growth = own_s / first.setdefault(form, own_s)
                time = f"{own_s:.2f} | {peer_s:.2f} | {own_s / peer_s:.1f} | {growth:.1f}"
                memory = f"{own_mb:.0f} | {peer_mb:.0f} | {own_mb / peer_mb:.1f}"
                print(f"| {form} | {years} | {time} | {memory} |")
        year = Path(name, "1", "de.csv")
        one = seconds(partial(load_year, year, series=1))
        many = seconds(partial(load_year, year, series=50))
        print(f"\n365 days load in {one:.2f} s with one series from the file, and {many:.2f} s with 50.")


if __name__ == "__main__":
    main()
