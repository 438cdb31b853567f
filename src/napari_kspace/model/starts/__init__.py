"""Searches that propose the first parameters of a term. They never decide."""
