"""The few numbers that sum up a network, for guided splitting.

`choosing` picks them for a network, `numbers` works them out for a state, and `crowding` gives the
number of a queue with many servers.
"""
