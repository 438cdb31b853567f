"""Scanners' raw data: a reader for each format, and the line sorter that they share."""
