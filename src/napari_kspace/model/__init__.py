"""What the readouts say happened: terms, one `fit` for any set of them, and one `select`."""
