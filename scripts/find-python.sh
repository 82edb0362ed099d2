#!/bin/sh
# Print the path of a Python 3.12 or later that can make a virtual environment:
# from $PYTHON, PATH, pyenv or uv, in that order.

try() {
    if [ -n "$1" ] && "$1" -c 'import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        "$1" -c 'import sys; print(sys.executable)'
        exit 0
    fi
}

for name in "${PYTHON:-}" python3.12 python3.13 python3 python3.14 python; do
    try "$name"
done
for path in "${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")}"/versions/3.*/bin/python; do
    try "$path"
done
try "$(uv python find '>=3.12' 2>/dev/null)"

echo "bayeshom needs Python 3.12 or later. Install one (pyenv install 3.12, or uv python install 3.12)," >&2
echo "or name it: make run PYTHON=/path/to/python" >&2
exit 1
