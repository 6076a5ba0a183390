"""Runs simulations: in seeded batches, on threads or a cluster, within a time limit."""
