"""Turns an array that names neither its axes nor its domain into a scan."""
