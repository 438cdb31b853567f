"""Corrects many files into a folder, and resumes where it stopped."""
