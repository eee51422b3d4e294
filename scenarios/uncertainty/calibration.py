"""Fitting the error process to past forecasts and measurements."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from scenarios.arrays import Floats
from scenarios.clock import STEPS_PER_DAY
from scenarios.errors import InputError
from scenarios.model.ar1 import autoregress, error_factor
from scenarios.spec.forecast_errors import Process
from scenarios.uncertainty.history import History

LAGS = (1, 4)  # in rows of the file, or in steps if those are longer
_SIMULATED_STEPS = 250_000
_LEAST_STEPS = STEPS_PER_DAY
# Of the mean error and the RMSE, both over the RMSE, and of the autocorrelations. Three parameters cannot
# match four figures, and the size of the errors matters most.
_WEIGHTS = np.array([10.0, 10.0, 1.0, 1.0])
_BOUNDS = np.array([[0, 0, -1], [2, 0.9999, 2]])  # lower and upper, of std, correlation and bias


@dataclass(frozen=True)
class Fit:
    """The statistics are the mean of measured less forecast, its RMSE, and its autocorrelation at `LAGS`.

    Errors are shares of the capacity or, without one, of the mean measurement.
    """

    process: Process
    measured: Floats
    modelled: Floats


def fit(history: History) -> Fit:
    """Fit the process by the method of simulated moments.

    The process, run on the file's own forecasts and within its bounds, is made to have the statistics of
    the real errors. So clipping at zero and at the capacity is allowed for.
    """
    forecast = history.forecast
    errors = history.measured - forecast
    known = np.count_nonzero(~np.isnan(errors))
    if known < _LEAST_STEPS:
        raise InputError(f"only {known} steps have both a forecast and a measurement; a fit needs a day.")
    base = np.nanmean(history.measured) if history.capacity is None else history.capacity
    measured = _statistics((errors / base)[None], history.row_steps)
    if np.isnan(measured).any():
        raise InputError("the file has too few neighbouring rows to tell how errors are correlated.")
    rmse = measured[1]
    if rmse == 0:
        return Fit(process=Process(std=0), measured=measured, modelled=measured)
    repetitions = math.ceil(_SIMULATED_STEPS / len(errors))
    noise = np.random.default_rng(0).standard_normal((repetitions, len(errors)))
    most = np.inf if history.capacity is None else history.capacity

    def process(values: Floats) -> Process:
        return Process(std=float(values[0]), correlation=float(values[1]), bias=float(values[2]))

    def modelled(values: Floats) -> Floats:
        drawn = np.clip(forecast * error_factor(process(values), autoregress(noise, values[1])), 0, most)
        return _statistics((drawn - forecast) / base, history.row_steps)

    weights = _WEIGHTS / [rmse, rmse, 1, 1]
    guess = [rmse / np.sqrt(np.nanmean((forecast / base) ** 2)), 0.9, 0]
    found = least_squares(
        lambda values: weights * (modelled(values) - measured),
        np.clip(guess, *_BOUNDS),
        bounds=_BOUNDS,
        xtol=1e-6,
    )
    # Rounded, the figures can be typed into a scenario, and they are the same on every machine.
    values = np.array([float(f"{value:.4g}") for value in found.x.round(7)])
    return Fit(process=process(values), measured=measured, modelled=modelled(values))


def _statistics(errors: Floats, row_steps: int) -> Floats:
    """The statistics of a Fit, at the file's own resolution and leaving out its gaps.

    `errors` is [repetition, step].
    """
    whole = errors.shape[1] // row_steps * row_steps
    errors = errors[:, :whole].reshape(len(errors), -1, row_steps).mean(axis=2)
    mean = _mean(errors)
    centred = errors - mean
    variance = _mean(centred**2)
    lagged = [_mean(centred[:, lag:] * centred[:, :-lag]) / (variance or 1.0) for lag in LAGS]
    return np.array([mean, np.sqrt(variance + mean**2), *lagged])


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan
