"""Finds the plugins, and reads model files and methods' names into their objects."""
