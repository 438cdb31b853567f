"""Reads scans whose samples lie off the grid."""
