"""The kinds of file, each of which is read as a `table.Table` of named columns."""
