"""Find mpiexec, and tell whether a launcher has started this process."""

import os
import shutil
import sysconfig
from importlib import metadata
from pathlib import Path

from gridhedge.errors import InputError

# The variables in which each launcher gives a task the number of tasks, and its own rank.
# Slurm sets those of a step only under srun, so a plain run in an allocation has none.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def leave_shells_step() -> None:
    """A shell from `srun --pty` is a task of a step. A command typed there is not: it runs alone.

    It inherits the task's variables, by which MPI would wait for the step's other tasks.
    """
    is_the_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    under_mpiexec = {"MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE"} & os.environ.keys()
    if "SLURM_PTY_PORT" not in os.environ or is_the_task or under_mpiexec:
        return
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:  # without a terminal, this is a task of another srun from that shell
        return
    for name in filter(_is_of_a_task, list(os.environ)):
        del os.environ[name]


def _is_of_a_task(variable: str) -> bool:
    is_setting = variable.startswith("PMIX_MCA_")
    return variable.startswith(("PMI_", "PMIX_", "SLURM_STEP_NUM_TASKS")) and not is_setting


def launched() -> tuple[str, int, int] | None:
    """The variable that gives the launcher's task count, that count, and this task's rank."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return size, int(os.environ[size]), int(os.environ[rank])
    return None


def starts_own_ranks(ranks: int) -> bool:
    """Whether --ranks means new processes, rather than the MPI world that this one is part of."""
    leave_shells_step()
    variable, tasks, rank = launched() or ("", 1, 0)
    # Slurm's variables alone show a step, whose first task may well be a shell or a script.
    joined_by_pmix = "PMIX_RANK" in os.environ and tasks == ranks
    leads_a_step = variable == "SLURM_STEP_NUM_TASKS" and rank == 0 and not joined_by_pmix
    return ranks > 1 and (tasks == 1 or leads_a_step)


def mpi_would_abort() -> bool:
    """The embedded MPICH does, under a PMIx launcher."""
    return "PMIX_RANK" in os.environ and _is_mpich_embedded()


def choose_network() -> None:
    """Before MPI starts, let the embedded MPICH use libfabric under srun on several nodes.

    Its default, UCX, has addresses that are too long for Slurm's pmi2, and MPI then fails to start.
    """
    is_under_srun = "PMI_FD" in os.environ and "MPI_LOCALNRANKS" not in os.environ
    has_several_nodes = os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"
    if is_under_srun and has_several_nodes and _is_mpich_embedded():
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")


def _is_mpich_embedded() -> bool:
    if {"MPI4PY_LIBMPI", "MPI4PY_MPIABI"} & os.environ.keys():
        return False
    return bool(_installed("mpich", "libmpi*") and _installed("mpi4py", "MPI.mpich*"))


def _installed(package: str, pattern: str) -> list[Path]:
    """Return a package's files of this name, wherever pip has put them."""
    try:
        files = metadata.files(package) or []
    except metadata.PackageNotFoundError:
        return []
    paths = (Path(file.locate()).resolve() for file in files if file.match(pattern))
    return [path for path in paths if path.exists()]


def check_launcher() -> None:
    """This must come before MPI starts."""
    leave_shells_step()
    if mpi_would_abort():
        raise InputError(
            "this launcher speaks PMIx, as Open MPI's does, and the embedded MPICH does not. Use "
            f"--ranks, {find_mpiexec()} or srun --mpi=pmi2; or pip uninstall mpich to use your MPI"
        )


def check_world(size: int) -> None:
    """With the wrong launcher, every task believes that it is the only rank."""
    if (launcher := launched()) and launcher[1] != size:
        raise InputError(
            f"the launcher started {launcher[1]} tasks ({launcher[0]}), but MPI sees {size}. "
            "It belongs to another MPI, or srun needs --mpi=pmi2 or pmix; see gridhedge doctor"
        )


def find_mpiexec() -> str:
    """Return the launcher of the MPI that the ranks will load.

    That is the one named by MPI4PY_LIBMPI, or the mpich wheel's, or else the environment's.
    """
    library = Path(os.environ.get("MPI4PY_LIBMPI", "").split(os.pathsep)[0])
    folders: list[str | Path] = []
    if library.is_absolute():
        folders.append((library if library.is_dir() else library.parent).parent / "bin")
    folders += [path.parent for path in _installed("mpich", "bin/mpiexec")]
    folders += [sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)]
    if found := shutil.which("mpiexec", path=os.pathsep.join(map(str, folders))):
        return found
    raise InputError("--ranks needs mpiexec, and there is none; pip install mpich provides one")


def environment_for_ranks() -> dict[str, str]:
    """From `os.environ`, which lacks what an MPI in this process has set behind Python's back."""
    environment = {name: value for name, value in os.environ.items() if not _is_of_a_task(name)}
    if "SLURM_STEP_ID" in environment:
        # mpiexec starts a step of its own, which would wait for the cores that this one holds.
        environment.setdefault("SLURM_OVERLAP", "1")
    return environment
