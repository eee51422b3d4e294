"""The keys of `forecast_error`, resolved: each one's model, and the real errors that it resamples."""

from scenarios import calibration
from scenarios.clock import Clock
from scenarios.document import Document
from scenarios.errors import InputError
from scenarios.history import ErrorPool, History
from scenarios.series import SeriesReader
from scenarios.spec import ErrorModel, Resample, ScenarioSpec


def resolve_errors(
    document: Document, spec: ScenarioSpec, clock: Clock, reader: SeriesReader
) -> tuple[dict[str, ErrorModel], dict[str, ErrorPool]]:
    """A resampling model gets the process fitted to its file, which forecasters and margins go by."""
    models, pools = {}, {}
    for name in "load", "renewable", "solar", "wind":
        model = models[name] = getattr(spec.forecast_error, name) or ErrorModel(std=0)
        if model.resample is None:
            continue
        if name == "load" and model.resample.capacity_column:
            key = "forecast_error", name, "resample", "capacity_column"
            raise document.error(key, "a load has no rating, so its errors are shares of its forecast.")
        with document.blame(("forecast_error", name, "resample")):
            pools[name] = _pool(model.resample, reader, clock, spec.time.timezone)
            models[name] = model.model_copy(update=calibration.fit(pools[name].history).process.model_dump())
    return models, pools


def _pool(spec: Resample, reader: SeriesReader, clock: Clock, timezone: str) -> ErrorPool:
    file = reader.file(spec.file)
    history = History.read(file, spec.forecast_column, spec.measured_column, spec.capacity_column)
    pool = ErrorPool(history, history.error_days(timezone), spec.season_days)
    if not pool.days:
        raise InputError(f"{file.path} has no whole day, midnight to midnight in {timezone}, without a gap.")
    for day in clock.days:
        if not pool.candidates(day):
            raise InputError(f"{file.path} has no whole day within season_days of {day}, in any year.")
    return pool
