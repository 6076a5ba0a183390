"""`python -m rareq`."""

from rareq.cli import main

main()
