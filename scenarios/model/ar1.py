"""The AR(1) process of forecast errors, which a run draws from and a calibration fits."""

import numpy as np
from scipy.linalg import solve_banded

from scenarios.arrays import Floats
from scenarios.spec.forecast_errors import Process


def autoregress(noise: Floats, correlation: float) -> Floats:
    """Turn independent standard normal values into a stationary first-order autoregressive process."""
    shocks = noise * np.sqrt(1 - correlation**2)
    shocks[..., 0] = noise[..., 0]
    # x[k] - correlation * x[k - 1] = shocks[k]. scipy.signal has a filter for it, but is slow to import.
    bands = np.outer([1, -correlation], np.ones(noise.shape[-1]))
    return solve_banded((1, 0), bands, shocks.T).T


def error_factor(process: Process, x: Floats) -> Floats:
    """The actual value over the forecast, for values x of unit variance. It is never negative."""
    return np.maximum(1 + process.bias + process.std * x, 0)
