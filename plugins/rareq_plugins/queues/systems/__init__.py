"""The event loop of a system: a network with classes, replicas, calls, pauses or a client.

It keeps the clocks of `engine`, and moves customers in its own way. `serving` has the lines and
their servers, `visiting` a customer's way through them, `loop` the events, and `retrying` the
client. Each builds on the one before.
"""
