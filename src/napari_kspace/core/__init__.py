"""Data types, Fourier transforms, and the runner that every method shares."""
