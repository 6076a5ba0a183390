"""Readers of users' files: logs, tables and workbooks. They know no law and no queue.

`keys` has what a model file may say about a file, and `trace` what is kept of it. `traces` and
`rows` do the reading. They need pyarrow, which is slow to import, so callers import them late.
A format is a subclass of `table.Table`, and `opening` picks the one that fits a file.
"""
