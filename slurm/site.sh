# shellcheck shell=bash
# All that depends on your cluster. Edit it, and source it before sbatch:
#
#     source slurm/site.sh

# Load the site's Python (3.11 or later) and MPI here, for example:
# module load python/3.12 openmpi/5.0

# sbatch reads these from the environment:
# export SBATCH_PARTITION=compute
# export SBATCH_ACCOUNT=my-project

GRIDHEDGE_SITE=$(realpath "${BASH_SOURCE[0]}")
export GRIDHEDGE_SITE
# Where slurm/setup.sh installs gridhedge. All nodes must see it.
export GRIDHEDGE_VENV=${GRIDHEDGE_VENV:-$(dirname "$GRIDHEDGE_SITE")/../.venv-site}
# One of `srun --mpi=list`: pmi2 for MPICH and its relatives, pmix for Open MPI.
export GRIDHEDGE_SRUN_MPI=${GRIDHEDGE_SRUN_MPI:-pmi2}
# How often a solve may put itself back in the queue.
export GRIDHEDGE_MOST_REQUEUES=${GRIDHEDGE_MOST_REQUEUES:-20}
