"""What a trace may hold. Past a limit, a file is refused before it can fill the memory."""

from rareq import InputError

MAX_ROWS = 100_000_000
MAX_LINE_BYTES = 4_000_000
MAX_CELL_BYTES = 200
MAX_BYTES = 50 * 10**9
MAX_PACKING, FREE_BYTES = 200, 500_000_000
"""An archive may unpack to so many times its size, or to so many bytes if that is more."""
LOOKED_AT = 200
"""The rows from which a file's layout is found. A header must come within them."""


def check_rows(count: int) -> None:
    """Refuse more rows than the limit."""
    if count > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")


def check_size(unpacked: int, packed: int) -> None:
    """Refuse content that is too large in itself, or for the archive that holds it."""
    if unpacked > MAX_BYTES:
        raise InputError(f"it holds more than the limit of {MAX_BYTES // 10**9} GB")
    if unpacked > max(FREE_BYTES, MAX_PACKING * packed):
        raise InputError(
            f"it unpacks to over {FREE_BYTES // 10**6} MB and over {MAX_PACKING} times its size, "
            "which is the limit; if it is a real log, unpack it first"
        )
