#!/usr/bin/env bash
# Run `ptspice verify` outside the checkout, installed from a built wheel and then from the git repository.
source "$(dirname "$0")/scratch_venv.sh"

pip wheel --no-deps --wheel-dir dist "$root"
for source in dist/ptspice-*.whl "git+file://$root"; do
  pip install "$source"
  PTSPICE_CACHE=$(mktemp -d -p .) venv/bin/ptspice verify --out out >/dev/null
  venv/bin/python "$root/scripts/check_page.py"
  echo "verify passes when installed from $source"
  pip uninstall --yes ptspice
done
