"""A system whose rates and servers follow the clock.

Its round is cut into slots, within which nothing changes. `state` knows the slot, `loop` moves from
one to the next, and `crediting` tells which period has earned what.
"""
