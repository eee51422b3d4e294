"""Progress on the standard error stream."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Progress = Callable[[str, int, int], None]  # what is going on, steps done, steps in all


@contextmanager
def show_progress(enabled: bool) -> Iterator[Progress]:
    """A bar in a terminal or notebook; in a log, a line for the plan and each quarter of the day."""
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    layout = "{desc:<24} {bar:30} {n_fmt}/{total_fmt} steps, {elapsed}"
    logged: set[int] = set()
    with tqdm(total=1, bar_format=layout, leave=False, miniters=0, disable=not (enabled and live)) as bar:

        def update(activity: str, done: int, total: int) -> None:
            if enabled and live:
                bar.total = total
                bar.set_description_str(activity, refresh=False)
                bar.update(done - bar.n)
            elif enabled and (quarter := 4 * done // total) not in logged:
                logged.add(quarter)
                day_ahead = "Planning the day ahead" if done == 0 else "Planned"
                print(
                    f"Simulated {done} of {total} steps" if done > 1 else day_ahead,
                    file=sys.stderr,
                    flush=True,
                )

        yield update
