"""The built-in methods. Those here know no model; those in `tilts` are each made for one."""
