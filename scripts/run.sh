#!/usr/bin/env bash
# Install, train and test on the simulated cohort, and score the mouse that was held out.
# Arguments go to train.py.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
install ""

out="outputs/$(date +%Y-%m-%d_%H-%M-%S)_$$"
python train.py "hydra.run.dir=$out" "$@"
mouse=$(python - "$out/metrics.json" <<'PYTHON'
import json, sys
metrics = json.load(open(sys.argv[1], encoding="utf-8"))
print(metrics["data"]["path"], metrics["split"]["subjects"]["test"][0], sep="/")
PYTHON
)
echo "Scoring the held-out mouse $(basename "$mouse")"
mvgcnn score "$mouse" --model "$out/model.pt" --smooth hmm --out "$out/scored"
echo "The model, its metrics and both reports are in $PWD/$out"
