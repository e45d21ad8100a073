"""How far "nmpc" looks beyond the nearest minimum.

The C and the reference try the same levels. Only the C also does so where its own rounds have failed.
"""

# Levels that are run on the way to each end of an input's range, and halvings between two of them.
LEVELS, HALVINGS = 8, 10
# The samples from a search that found nothing to the next.
GAP = 32
# A smaller error, as a part of its output's span, is no miss.
LEAST_MISS = 1e-4
# Under tariffs: the most damping, in bills, and the corrections and shorter steps that one round may try.
MOST_DAMPING, CORRECTIONS, SHORTER_STEPS = 30.0, 3, 5
# To pass a ranked limit by its span, throughout the horizon, costs at least so many bills.
RANK_PRICE = 10.0
