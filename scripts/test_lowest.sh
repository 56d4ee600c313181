#!/usr/bin/env bash
# Run the quick tests with the lowest version of each library that pyproject.toml allows.
# It installs about 7 GB into .venv-lowest. Arguments go to pytest, in place of `-m quick`.
set -euo pipefail
source "$(dirname "$0")/environment.sh"

[ -x .venv-lowest/bin/pip ] || "$(find_python)" -m venv .venv-lowest
export PATH="$PWD/.venv-lowest/bin:$PATH"
python scripts/lowest_versions.py >.venv-lowest/lowest.txt
python -m pip install --quiet -c .venv-lowest/lowest.txt -e ".[test]"

export OMP_WAIT_POLICY=PASSIVE OPENBLAS_NUM_THREADS=1
[ $# -gt 0 ] || set -- -m quick
exec python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
