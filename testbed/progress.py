"""Progress on the standard error stream."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Progress = Callable[[str, int, int], None]  # what is going on, how many are done, how many in all


@contextmanager
def show_progress(enabled: bool, unit: str, lines: int = 4) -> Iterator[Progress]:
    """A bar in a terminal or notebook; in a log, a line after each of `lines` equal parts of the work."""
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    layout = "{desc:<24} {bar:30} {n_fmt}/{total_fmt} {unit}, {elapsed}"
    logged: set[int] = set()
    with tqdm(
        total=1, bar_format=layout, unit=unit, leave=False, miniters=0, disable=not (enabled and live)
    ) as bar:

        def update(activity: str, done: int, total: int) -> None:
            if enabled and live:
                bar.total = total
                bar.set_description_str(activity, refresh=False)
                bar.update(done - bar.n)
            elif enabled and lines:
                part = lines * done // total
                if part not in logged:
                    logged.add(part)
                    print(f"{done} of {total} {unit} done", file=sys.stderr, flush=True)

        yield update
