"""The ``napari-kspace`` command."""
