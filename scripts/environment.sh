# Sourced by the other scripts: goes to the checkout, creates .venv, and installs what is missing.
# `install ""` is enough to run; `install "[test]"` adds the test tools.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

find_python() {
  for name in ${PYTHON:-} python3 python3.13 python3.12 python3.11; do
    if "$name" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  echo "mvgcnn needs Python 3.11 to 3.13. Install one, or name it in PYTHON." >&2
  return 1
}

install() {
  local wanted stamp=".venv/installed$1"
  wanted="$PWD $(cat pyproject.toml constraints.txt | cksum)"
  if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    echo "Installing into .venv; the first time takes a few minutes." >&2
    if [ ! -x .venv/bin/pip ]; then
      local python
      python=$(find_python)
      "$python" -m venv .venv
    fi
    if ! .venv/bin/python -m pip install -c constraints.txt -e ".$1" >.venv/install.log 2>&1; then
      tail -n 20 .venv/install.log >&2
      echo "The installation failed; .venv/install.log has all of it." >&2
      return 1
    fi
    echo "$wanted" >"$stamp"
  fi
  export PATH="$PWD/.venv/bin:$PATH"
}
