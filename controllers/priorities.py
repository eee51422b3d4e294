"""The order in which soft constraints are relaxed, as penalties on one kW for one step.

They are multiples of the price scale. Each exceeds what the ones before it can gain by breaking it:
moving a battery's energy, for one, misses the target twice.
"""

TARGET = 100.0  # the committed or requested output
PACE = 250.0  # cars are left for after the plan only as far as the network can then carry them
MARGIN = 300.0  # by which chance constraints tighten the minimum reserves
CURTAILMENT = 400.0  # beyond what the network asked for: so only an output limit is worth it
NETWORK_REQUEST = 600.0  # while other microgrids can still be asked instead
END_CHARGE = 2e3  # the final state of charge (SoC)
MIN_RESERVE = 1e4
LIMIT = 2e5  # output limits, and a network request that nobody else can take over

MARGIN_A_DAY_AHEAD = 10.0  # in Phase 1 a premium is real money, paid at the internal prices
PACE_IN_PHASE_1 = 12.0  # likewise, and above any imbalance price
# Caps on the prices of nodal pricing. What these do not buy is left to Phases 2 and 3, in the order above.
NODAL_RESERVE = 15.0
NODAL_LIMIT = 30.0

TOLERANCE = 5e-5  # of the base power: a constraint that is missed by less does not count as relaxed
ROUNDING = 1e-6  # likewise: a smaller power is a solver's rounding
