"""Importance samplers that rest on the theory of one kind of model, and refuse all others."""
