#!/usr/bin/env bash
# Install what is missing, then run the tests on all cores. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh --dev
exec .venv/bin/pytest --numprocesses=auto --dist=worksteal "$@"
