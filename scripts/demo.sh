#!/usr/bin/env bash
# Installs what is missing, then shows a phantom and its correction.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
bash "$root/scripts/setup.sh" demo
exec "$root/.venv/bin/napari-kspace" demo "$@"
