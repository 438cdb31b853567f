"""The search for shifts alone."""
