"""Tries a user's code before it may give a number. rareq's own code has its tests instead."""
