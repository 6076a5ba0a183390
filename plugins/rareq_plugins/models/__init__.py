"""The built-in models. Each is a plugin, and takes from another only what that one exports."""
