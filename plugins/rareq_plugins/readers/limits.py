"""What a trace may hold. Past a limit, a file is refused before it can fill the memory."""

from rareq import InputError

MAX_ROWS = 100_000_000
"""The most rows in a trace. One column of doubles then takes 800 MB."""
MAX_LINE_BYTES = 4_000_000
"""The longest line. It is the size of a block, and far more than any row of a log."""
MAX_CELL_BYTES = 200
"""The longest cell that is read as a time, with room for any spelling of a date-time."""
MAX_BYTES = 50 * 10**9
"""The most that a file may hold once unpacked: 500 bytes for each of the most rows."""
MAX_PACKING = 200
"""An archive may unpack to this many times its size. More suggests a decompression bomb."""
FREE_BYTES = 500_000_000
"""Any archive may unpack to this size, which memory can hold. It is also the limit on a pipe."""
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
