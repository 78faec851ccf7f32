#!/usr/bin/env bash
# Install gridhedge on the site's MPI, in place of the embedded one. Edit site.sh first.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
source "${GRIDHEDGE_SITE:-$here/site.sh}"

if ! command -v mpiexec >/dev/null; then
    echo "error: no mpiexec on the path; load your MPI module in slurm/site.sh" >&2
    exit 2
fi
"${PYTHON:-python3}" -m venv "$GRIDHEDGE_VENV"
pip=("$GRIDHEDGE_VENV/bin/python" -m pip --quiet)
"${pip[@]}" install "$here/.."
"${pip[@]}" uninstall --yes mpich
# The mpi4py wheel finds MPICH's relatives and Open MPI at run time. For any other, set MPICC.
if [[ -n ${MPICC:-} ]]; then
    "${pip[@]}" install --force-reinstall --no-deps --no-cache-dir --no-binary mpi4py mpi4py
fi
"$GRIDHEDGE_VENV/bin/gridhedge" doctor
