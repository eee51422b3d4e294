"""What the loads and the weather really do."""

import hashlib
import json

import numpy as np

from scenarios.arrays import Floats
from scenarios.profile import Profile


def actual_level(profile: Profile, seed: int, given: Floats | None) -> Floats:
    """The given actual values; or else forecast (1 + bias + std x), within physical bounds.

    x is a stationary first-order autoregressive process of unit variance. Each profile draws from its
    own stream, keyed by the seed and its name, so that adding a member leaves the others' days alone.
    """
    if given is not None:
        return given
    digest = hashlib.sha256(json.dumps(profile.key).encode()).digest()
    x = np.random.default_rng([seed, int.from_bytes(digest[:16])]).standard_normal(len(profile.forecast))
    error = profile.error
    for t in range(1, len(x)):
        x[t] = error.correlation * x[t - 1] + np.sqrt(1 - error.correlation**2) * x[t]
    return np.clip(profile.forecast * (1 + error.bias + error.std * x), 0, profile.max_level)
