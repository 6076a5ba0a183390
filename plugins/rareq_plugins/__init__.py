"""The built-in plugins. Each is an entry point, and is loaded exactly as a third party's is."""
