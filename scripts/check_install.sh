#!/usr/bin/env bash
# Builds the last commit, and tries its wheel, its sdist and its git URL in fresh environments,
# beside each Qt binding. Needs the system packages of `scripts/setup.sh test`.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"
export NAPARI_CONFIG="$work/settings.yaml"

"${PYTHON:-python3}" -m venv tools
tools/bin/pip install --quiet --disable-pip-version-check build twine uv
git clone --quiet "$root" checkout
tools/bin/python -m build --outdir dist checkout >build.log 2>&1 || { cat build.log; exit 1; }
tools/bin/twine check --strict dist/*

screen=()
[[ "$(uname)" != Linux ]] || screen=(xvfb-run -a)
for binding in PyQt6 PySide6; do
    for source in "$work"/dist/*.whl "$work"/dist/*.tar.gz "git+file://$root"; do
        # uv shares the downloads between the environments.
        tools/bin/uv venv --quiet --clear --python tools/bin/python fresh
        tools/bin/uv pip install --quiet --python fresh "$source" "napari[${binding,,}]"
        fresh/bin/napari-kspace --version
        "${screen[@]}" fresh/bin/python -P checkout/scripts/check_installed.py "$binding"
        echo "Works beside $binding: ${source##*/}"
    done
done
