"""Analytic phantoms, computed in k-space."""
