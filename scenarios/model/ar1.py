"""The AR(1) process of forecast errors, which a run draws from and a calibration fits."""

import numpy as np
from scipy.signal import lfilter

from scenarios.arrays import Floats
from scenarios.spec.forecast_errors import Process


def autoregress(noise: Floats, correlation: float) -> Floats:
    """Turn independent standard normal values into a stationary first-order autoregressive process."""
    shocks = noise * np.sqrt(1 - correlation**2)
    shocks[..., 0] = noise[..., 0]
    return lfilter([1.0], [1.0, -correlation], shocks)


def error_factor(process: Process, x: Floats) -> Floats:
    """The actual value over the forecast, for values x of unit variance. It is never negative."""
    return np.maximum(1 + process.bias + process.std * x, 0)
