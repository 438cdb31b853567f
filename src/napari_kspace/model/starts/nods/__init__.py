"""The search for nods and drift, with rotation, among lines in linear order."""
