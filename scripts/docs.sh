#!/usr/bin/env bash
# Install and build the manual as a site. Any warning, such as a dead link, fails the build.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
install "[docs]"

rm -rf build/docs
sphinx-build --quiet --fail-on-warning --nitpicky docs build/docs
echo "The manual is in $PWD/build/docs/index.html"
