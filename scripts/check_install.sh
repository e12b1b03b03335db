#!/usr/bin/env bash
# Run `ptspice verify` outside the checkout, installed from a built wheel and then from the git repository.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

python3 -m venv venv
pip() { venv/bin/pip --quiet --disable-pip-version-check "$@"; }
pip wheel --no-deps --wheel-dir dist "$root"
for source in dist/ptspice-*.whl "git+file://$root"; do
  pip install "$source"
  PTSPICE_CACHE=$(mktemp -d -p .) venv/bin/ptspice verify --out out >/dev/null
  venv/bin/python "$root/scripts/check_page.py"
  echo "verify passes when installed from $source"
  pip uninstall --yes ptspice
done
