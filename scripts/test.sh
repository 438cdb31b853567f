#!/usr/bin/env bash
# Installs what is missing, then runs the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh test
command=(.venv/bin/python -m pytest --numprocesses auto --maxprocesses 4 "$@")
if [[ "$(uname)" == Linux ]]; then
    # napari needs OpenGL, which Qt's offscreen platform lacks.
    unset WAYLAND_DISPLAY
    QT_QPA_PLATFORM=xcb exec xvfb-run -a -s "-screen 0 1366x768x24" "${command[@]}"
fi
exec "${command[@]}"
