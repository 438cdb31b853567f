"""``python -m napari_kspace`` is the ``napari-kspace`` command."""

import sys

from napari_kspace.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
