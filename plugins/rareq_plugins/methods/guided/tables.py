"""The columns of the two tables that the weight windows keep, and that the pilot learns from."""

IMPORTANCE = 0
"""The column of `bins` with the paths that a bin should hold for each unit of weight."""
MASS = 1
"""The column with the weight that has entered the bin, over all the pilot's runs."""
REGION = 2
"""The column with the region whose tilts apply in the bin."""
DEFENSIVE_RATE = 3
"""The column with the mean number of defensive samples for each main sample."""
VALUE = 4
"""The column with the value function: the reward still to come from the bin."""
EXITS = 5
"""The column that counts the main samples that have left the bin."""
STARTS = 6
"""The column that counts the runs that began in the bin, in a steady state."""
LOG_EMPHASIS = 7
"""The column with the log of the factor on the flows out of the bin. It rises whenever a path comes
that far outweighs all before it, since those were then not typical of the bin."""
EARNED = 8
"""The column with the weighted reward of the intervals that began in the bin, over all stages."""
BONUS = 9
"""The column with the factor by which the pilot raises that reward; see `ways`."""
VISITS = 10
"""The column with the weight of all main samples that began in the bin."""
BIN_COLUMNS = 11
"""The width of `bins`."""

RUNS = 0
"""The entry of `totals` that counts the pilot's runs."""
SUM = 1
"""The entry with the sum of this stage's estimates, in units of `unit`."""
SQUARES = 2
"""The entry with the sum of their squares."""
OUTINGS = 3
"""The entry with the weight of the runs that went on after their first event."""
AWAY = 4
"""The entry with the events that those took, by weight. Over `OUTINGS`, that is a plain length."""
STAGE_RUNS = 5
"""The entry that counts this stage's runs."""
STAGE_EVENTS = 6
"""The entry that counts their events."""
TOTALS = 7
"""The length of `totals`."""
