"""The built-in plugins. Each is an entry point, and is loaded exactly as a third party's is.

The five folders build on one another in this order: `readers`, `laws`, `queues`, `models` and
`methods`. The loose modules beside them are the short import paths that the manual gives.
"""


def is_built_in(kind: type) -> bool:
    """Whether a class is one of these plugins', whose code is known, and not a user's."""
    return kind.__module__.startswith(f"{__name__}.")
