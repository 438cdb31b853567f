"""The search for separate ghosts and their kernels."""
