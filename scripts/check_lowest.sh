#!/usr/bin/env bash
# Run each kind of command on the lowest version of every dependency that pyproject.toml allows.
source "$(dirname "$0")/scratch_venv.sh"

pip install uv
venv/bin/uv pip install --quiet --python venv/bin/python --resolution lowest-direct \
  --requirements "$root/pyproject.toml" --extra dask "$root"

export PTSPICE_CACHE=$scratch/cache
run() {
  venv/bin/ptspice "$@" >log 2>&1 || { echo "ptspice $* exits with $? on the lowest versions:" && cat log && exit 1; }
}
released=$root/tests/released
run doctor
run verify --out out
run verify --set topology=series-series --set R2=20 --set gain=tanh
run sweep --vary k=0.3,0.4 --out out
run tune "$released/design.toml" --out out
run montecarlo "$released/design.toml" --samples 4 --one-point --out out
run range "$released/design.toml" --out out
run measure "$released/waveforms.csv" --design "$released/design.toml" --out out
run readout "$released/readings.csv" --design "$released/design.toml" --method paper
run step --set gain=tanh --bare
run device --out out
venv/bin/python "$root/scripts/check_page.py"
echo "the commands pass on the lowest versions"
