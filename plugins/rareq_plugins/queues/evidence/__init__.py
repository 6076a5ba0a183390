"""What the log behind a model shows when it is replayed, and whether it bears the model out."""
