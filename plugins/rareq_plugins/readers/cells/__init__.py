"""Parsers of cells: numbers, durations and date-times."""
