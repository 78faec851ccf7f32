#!/usr/bin/env bash
# One solve on several nodes, which outlives its time limit:
#
#     sbatch [--nodes=8 --time=...] slurm/solve.sbatch OUT --scenarios 10000 [options of solve]
#
# Slurm signals the ranks before the limit. They save a checkpoint, and the job requeues itself.
# It also does if a host falls silent. The extensive form has no checkpoints, so it starts afresh then.
#SBATCH --job-name=gridhedge-solve
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
source "${GRIDHEDGE_SITE:-slurm/site.sh}"
out=${1:?give the folder for the results}
shift

summary() { cat "$out/summary.json" 2>/dev/null; }
before=$(summary)
cancelled=false
errors=$(mktemp)
trap 'rm -f "$errors"' EXIT
# scancel: ask the ranks to save their plan, and do not requeue.
trap 'cancelled=true; scancel --signal=USR1 "$SLURM_JOB_ID" 2>/dev/null' TERM

# srun answers SIGTERM by killing the ranks. In a process group of its own it misses the one
# that is sent to this script's, and in the background it lets the trap run at once.
set -m
srun --mpi="$GRIDHEDGE_SRUN_MPI" --kill-on-bad-exit=1 \
    "$GRIDHEDGE_VENV/bin/gridhedge" solve --out "$out" --resume "$@" </dev/null \
    2> >(trap '' INT TERM USR1 && exec tee "$errors" >&2) &
step=$!
set +m
wait "$step"
code=$?
while kill -0 "$step" 2>/dev/null; do # the trap cut the wait short
    wait "$step"
    code=$?
done

# srun may kill ranks that are already leaving, so its exit code does not say why they left.
was_signalled() { [[ $(summary) != "$before" && $(summary) == *'"status": "interrupted"'* ]]; }
lost_a_host() { grep --quiet 'has heard nothing from host' "$errors"; }
if ! $cancelled && { was_signalled || lost_a_host; }; then
    if ((${SLURM_RESTART_COUNT:-0} < GRIDHEDGE_MOST_REQUEUES)); then
        echo "Requeueing job $SLURM_JOB_ID"
        scontrol requeue "$SLURM_JOB_ID"
    fi
    exit 3
fi
exit "$code"
