"""Diagnosis, the full correction, recipes and batches."""
