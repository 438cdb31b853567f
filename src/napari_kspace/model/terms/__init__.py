"""One file for each thing that can happen to a scan. `term.Term` is their contract."""
