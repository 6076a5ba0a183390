"""The built-in plugins. Each is an entry point, and is loaded exactly as a third party's is.

The five folders build on one another in this order: `readers`, `laws`, `queues`, `models` and
`methods`. The loose modules beside them are the short import paths that the manual gives.
"""
