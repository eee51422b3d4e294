"""ADMM's price update: the AGS's step and the dual update, together and in closed form.

Every variant takes its next price from here. Prices are in EUR/kWh, and the step size rho (the paper's mu)
is in EUR/kWh per kW. Arrays have the axes product and step, after the axis of microgrids if they have one.
"""

import numpy as np

from controllers.ags.coupling import Coupling
from scenarios.arrays import Floats


def update_price(coupling: Coupling, supply_kw: Floats, rho: Floats | float, price: Floats | float) -> Floats:
    """The next price, from the last one and the sum of the microgrids' offers.

    With g the AGS's cost (`Coupling`) of the total z that it counts on, the two steps are

        z          = argmin  g(z) + price z + rho / 2 (z - supply)^2        Paper: (21)
        next price = price + rho (z - supply)                               Paper: (22)

    The first makes the next price a slope of -g at z. Since g is piecewise linear, z is never needed:

        next price = max(clip(price + rho (needed - supply), low, high),
                         min(price + rho (firm - supply), top))

    So the price rises with the shortage, within each tier. The second tier is beyond the paper.
    """
    first_tier = np.clip(price + rho * (coupling.needed_kw - supply_kw), coupling.low, coupling.high)
    second_tier = np.minimum(price + rho * (coupling.firm_kw - supply_kw), coupling.top)
    return np.maximum(first_tier, second_tier)


def update_price_and_targets(coupling: Coupling, u_kw: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """The same update in sharing ADMM: the next price, and each of the N microgrids' next target in kW.

        u_i        = offer_i - price / rho
        next price = update_price(supply = sum of u_i, rho = rho / N, price = 0)
        target_i   = u_i + next price / rho

    The targets add up to z, and each lies 1/N of the residual from its offer. `u_kw` holds the u_i, or an
    extrapolation of them. Beyond the paper: Boyd et al. 2011, section 7.3.
    """
    price = update_price(coupling, supply_kw=u_kw.sum(axis=0), rho=rho / len(u_kw), price=0.0)
    return price, u_kw + price / rho
