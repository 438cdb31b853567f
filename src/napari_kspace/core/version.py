"""The package's version, below everything that records it."""

VERSION = "0.1.0.dev0"
