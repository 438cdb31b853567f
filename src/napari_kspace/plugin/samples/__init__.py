"""napari's sample data, in one module for each artifact."""
