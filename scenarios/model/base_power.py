"""The base power of a case. Tolerances on power, energy and money are shares of it."""

import math

USUAL_BASE_KW = 1000.0  # that of the paper's microgrids, and of anything whose size is unknown
_NOISE_KW = 1e-3


def base_power_kw(size_kw: float) -> float:
    """The power of ten nearest to the size: 1 MW for anything from 316 kW to 3.16 MW.

    In whole powers of ten it hardly depends on the day or the policy, so their figures compare.
    """
    if not size_kw > _NOISE_KW:
        return USUAL_BASE_KW
    return float(10.0 ** round(math.log10(size_kw)))
