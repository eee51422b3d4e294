"""From the arguments of `figure` to the charts that they name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from scenarios.errors import InputError, suggestion
from testbed.charts.feeder import FeederMap
from testbed.charts.model import Chart, Plate, Plot, View
from testbed.charts.timeline import Timeline

Plates = Mapping[str, Callable[[], Plate | None]]  # each is made when asked for; None if it has no data


def all_of(plates: Plates) -> dict[str, Plate]:
    """Every figure that has data."""
    made = {name: make() for name, make in plates.items()}
    return {name: plate for name, plate in made.items() if plate is not None}


def named(plates: Plates, name: str) -> Plate:
    plate = plates[name]() if name in plates else None
    if plate is None:
        raise InputError(f"these results have no figure {name!r}. They have: {', '.join(all_of(plates))}.")
    return plate


def pick(plate: Plate, choice: Mapping[str, object]) -> View:
    """The view that `choice` selects, by default the one that the page opens with.

    `date` narrows any chart over time to that day.
    """
    views = list(plate.views)
    view_keys = list(dict.fromkeys(key for view in views for key in view.choice))
    _require_known(plate, view_keys, choice)
    if "time" in choice:
        choice = {**choice, "time": str(choice["time"]).zfill(len("08:00"))}
    if "date" in view_keys:  # a slider covers one day
        choice = {"date": views[0].choice["date"], **choice}
    for key in view_keys:
        if key in choice:
            views = _having(views, key, choice[key], plate.name)
    view = views[int(plate.opens_at * (len(views) - 1) + 0.5)]
    rest = {key: str(value) for key, value in choice.items() if key not in view_keys}
    if not rest:
        return view
    return replace(view, charts=[_narrowed(chart, **rest) for chart in view.charts])


def _require_known(plate: Plate, view_keys: Sequence[str], choice: Mapping[str, object]) -> None:
    charts = plate.views[0].charts
    known = list(view_keys)
    if isinstance(charts[0], FeederMap):
        known += ["stage", "time", "color"]
    if any(map(_timeline, charts)) and "date" not in known:
        known.append("date")
    for key in choice:
        if key not in known:
            takes = f"It takes: {', '.join(known)}." if known else "It takes none."
            raise InputError(f"the figure {plate.name!r} takes no choice {key!r}. {takes}")


def _having(views: Sequence[View], key: str, value: object, name: str) -> list[View]:
    offered = [view for view in views if key in view.choice]
    if found := [view for view in offered if view.choice[key] in (value, str(value))]:
        return found
    values = list(dict.fromkeys(view.choice[key] for view in offered))
    message = f"the figure {name!r} has no {key} {value!r}."
    if len(values) > 2 and values == list(range(1, len(values) + 1)):
        message += f" Choose from 1 to {len(values)}."
    elif values:
        message += f" {suggestion(str(value), map(str, values))}"
    raise InputError(message)


def _timeline(chart: Chart) -> Timeline | None:
    if isinstance(chart, FeederMap):
        return chart.timeline
    return chart.x if isinstance(chart, Plot) and isinstance(chart.x, Timeline) else None


def _narrowed(chart: Chart, date: str | None = None, **moment: str) -> Chart:
    timeline = _timeline(chart)
    if timeline is None:
        return chart
    window = timeline.window(date) if date else timeline.whole
    if isinstance(chart, FeederMap):
        return chart.at(window, **moment)
    return replace(chart, window=window) if isinstance(chart, Plot) else chart
