"""The sessions over which routes arrive."""
