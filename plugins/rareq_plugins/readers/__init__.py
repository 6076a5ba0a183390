"""Readers of users' files: logs, tables and workbooks. They know no law and no queue.

`keys` has what a model file may say about a file, and `trace` what is kept of it. `traces` and
`rows` do the reading. They need pyarrow, which is slow to import, so callers import them late.

`tables` cuts a file into columns, `formats` says what they mean, and `cells` parses their cells.
"""
