"""The order in which things give way, as penalties on one kW for one step.

They are multiples of the price scale. Each exceeds what the ones below it can gain by breaking it:
moving a battery's energy, for one, misses the target twice.
"""

TARGET = 100.0  # the committed or requested output
MARGIN = 300.0  # on the minimum reserves, under the policy `robust`
CURTAILMENT = 400.0  # beyond what the network asked for: so only an output limit is worth it
NETWORK_REQUEST = 600.0  # while other microgrids can still be asked instead
END_CHARGE = 2e3
MIN_RESERVE = 1e4
LIMIT = 2e5  # output limits, and a network request that nobody else can take over

MARGIN_A_DAY_AHEAD = 10.0  # in Phase 1 a premium is real money, paid at the internal prices

TOLERANCE_KW = 0.05  # a smaller miss does not count as giving way
