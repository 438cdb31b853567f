"""Formats that hold reconstructed images."""
