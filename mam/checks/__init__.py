"""Independent ways to the same numbers. No solve imports this package."""
