"""The event loop of a network of queues, and how its parts are put together for a kernel."""
