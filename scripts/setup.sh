#!/bin/sh
# Creates .venv, with the package, DOLFINx, PETSc, MPI and the development tools in it.
# Set PYTHON to choose the interpreter.
set -eu
cd "$(dirname "$0")/.."

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# Forms are compiled as Python extensions, so an interpreter needs its headers as well as venv.
complete() {
    "$1" -c 'import ensurepip, os, sys, sysconfig
sys.exit(not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")))' 2>/dev/null
}

find_python() {
    if [ -n "${PYTHON:-}" ]; then
        set -- "$PYTHON"
    else
        set -- python3 python3.13 python3.12 python3.14 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python
    fi
    lacking=
    for candidate; do
        recent "$candidate" || continue
        complete "$candidate" && echo "$candidate" && return
        lacking=$candidate
    done
    [ -z "$lacking" ] || fail "$lacking lacks venv or its headers. Run: sudo apt-get install python3-venv python3-dev"
    fail "found no Python 3.12 or later. On Debian 13 run: sudo apt-get install python3-venv python3-dev." \
        "On Debian 12 install pyenv and run: pyenv install 3.12. Or name one: make PYTHON=/path/to/python"
}

[ "$(uname -sm)" = "Linux x86_64" ] || fail "the DOLFINx wheel is for Linux on x86_64. Elsewhere use environment.yml"
command -v cc >/dev/null || fail "found no C compiler. Run: sudo apt-get install gcc libc6-dev"

if ! recent .venv/bin/python || ! .venv/bin/pip --version >/dev/null 2>&1; then
    python=$(find_python)
    "$python" -m venv --clear .venv
fi
echo "Installing into .venv; the first time, this takes a few minutes."
.venv/bin/pip install --quiet --constraint constraints.txt --editable '.[dev]'
