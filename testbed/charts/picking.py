"""From the arguments of `figure` to the charts that they name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from scenarios.errors import InputError, suggestion
from testbed.charts.feeder import FeederMap
from testbed.charts.model import Chart, Plate, Plot, View
from testbed.charts.timeline import Timeline

Plates = Mapping[str, Callable[[], Plate | None]]  # each is made when asked for; None if it has no data


def all_of(plates: Plates) -> dict[str, Plate]:
    return {name: plate for name, make in plates.items() if (plate := make())}


def named(plates: Plates, name: str) -> Plate:
    if name not in plates or not (plate := plates[name]()):
        raise InputError(f"these results have no figure {name!r}. They have: {', '.join(all_of(plates))}.")
    return plate


def pick(plate: Plate, choice: Mapping[str, object]) -> View:
    """What is not chosen is as the page opens. `date` narrows any chart over time to that day."""
    views, first = list(plate.views), plate.views[0].charts[0]
    own = {key: None for view in views for key in view.choice}
    known = own | dict.fromkeys(["stage", "time"] * isinstance(first, FeederMap))
    known |= dict.fromkeys(["date"] * any(map(_timeline, views[0].charts)))
    if unknown := [key for key in choice if key not in known]:
        takes = f"It takes: {', '.join(known)}." if known else "It takes none."
        raise InputError(f"the figure {plate.name!r} takes no choice {unknown[0]!r}. {takes}")
    if "time" in choice:
        choice = {**choice, "time": str(choice["time"]).zfill(5)}
    if "date" in own:  # a slider covers one day
        choice = {"date": views[0].choice["date"], **choice}
    for key in own:
        if key in choice:
            views = _having(views, key, choice[key], plate.name)
    view = views[int(plate.opens_at * (len(views) - 1) + 0.5)]
    rest = {key: str(value) for key, value in choice.items() if key not in own}
    return replace(view, charts=[_narrowed(chart, **rest) for chart in view.charts]) if rest else view


def _having(views: Sequence[View], key: str, value: object, name: str) -> list[View]:
    offered = [view for view in views if key in view.choice]
    if found := [view for view in offered if view.choice[key] in (value, str(value))]:
        return found
    values = list(dict.fromkeys(view.choice[key] for view in offered))
    counted = len(values) > 2 and values == list(range(1, len(values) + 1))
    hint = f"Choose from 1 to {len(values)}." if counted else suggestion(str(value), map(str, values))
    raise InputError(f"the figure {name!r} has no {key} {value!r}." + f" {hint}" * bool(values))


def _timeline(chart: Chart) -> Timeline | None:
    if isinstance(chart, FeederMap):
        return chart.timeline
    return chart.x if isinstance(chart, Plot) and isinstance(chart.x, Timeline) else None


def _narrowed(chart: Chart, date: str | None = None, **moment: str) -> Chart:
    if (timeline := _timeline(chart)) is None:
        return chart
    window = timeline.window(date) if date else timeline.whole
    if isinstance(chart, FeederMap):
        return chart.at(window, **moment)
    return replace(chart, window=window) if isinstance(chart, Plot) else chart
