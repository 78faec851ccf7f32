"""What a result was computed with, and how much memory a job may use."""

import errno
import os
import platform
import re
import resource
import sys
import time
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGES = ("gridhedge", "mpi-sppy", "pyomo", "highspy", "piqp", "mpi4py", "numpy", "scipy")
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def own_cores() -> set[int]:
    """The numbers of the cores on which this process may run."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))


def usable_cores() -> int:
    return len(own_cores())


def boot_id() -> str:
    """What tells this running machine from all others, where the system says."""
    return _read(Path("/proc/sys/kernel/random/boot_id"))


def children_cpu_seconds() -> float:
    """The CPU time of this process's descendants that have been waited for."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def cpu_seconds() -> float:
    """This process's CPU time, with that of the solvers that it has run as children."""
    return time.process_time() + children_cpu_seconds()


def peak_memory_mb() -> float:
    """This process's peak, plus that of a solver that it has run as a larger child.

    Linux starts a process's `ru_maxrss` at its parent's peak. So our own peak comes from /proc,
    and a child's figure says nothing unless it is above that.
    """
    per_mb = 2**20 if sys.platform == "darwin" else 2**10
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    child = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    if found := re.search(r"VmHWM:\s*(\d+)", _read(Path("/proc/self/status"))):
        own = int(found[1])
    return (own + (child if child > own + per_mb else 0)) / per_mb


def shared_memory_gb() -> float:
    """What this job's processes may use together: the machine's, a container's or Slurm's."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *_cgroup_limits(), *_slurm_limits()]) / 2**30


def memory_gb() -> float:
    """What this one process may use, which `ulimit -v` and `ulimit -d` can lower further."""
    limits = [shared_memory_gb()]
    for kind, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            import psutil

            # Libraries and threads reserve addresses that they never fill, and those count too.
            used = psutil.Process().memory_info()
            reserved = max(getattr(used, counted, 0) - used.rss, 0)
            limits.append(max(limit - reserved, 0) / 2**30)
    return min(limits)


def _cgroup_limits() -> list[int]:
    """In bytes, of this process's control group and of each above it, in version 2 or 1."""
    files = [_CGROUPS / "memory.max"]
    for line in _read(_OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        levels = [Path(group.lstrip("/")), *Path(group.lstrip("/")).parents]
        if not controllers:
            files += [_CGROUPS / level / "memory.max" for level in levels]
        elif "memory" in controllers.split(","):
            files += [_CGROUPS / "memory" / level / "memory.limit_in_bytes" for level in levels]
    return [int(text) for text in map(_read, files) if text.isdecimal()]


def _slurm_limits() -> list[int]:
    """In bytes. Slurm gives megabytes, and zero for all of the node."""
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(name, "")).isdecimal() else 0
        for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE")
    )
    return [megabytes * 2**20 for megabytes in (per_node, per_cpu * cpus) if megabytes]


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def out_of_memory(error: BaseException) -> str | None:
    """What to tell the user, if this error is one of the forms that a lack of memory takes."""
    if (
        isinstance(error, MemoryError)
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        or (isinstance(error, ImportError) and "failed to map segment" in str(error))
    ):
        return (
            "out of memory. Use fewer --scenarios or --ranks, a method other than ef, or more "
            "memory; gridhedge check estimates a case's needs"
        )
    return None


def hardware() -> str:
    named = re.search(r"model name\s*: (.+)", _read(Path("/proc/cpuinfo")))
    processor = named[1] if named else platform.processor() or platform.machine()
    return f"{processor}, {usable_cores()} cores, {shared_memory_gb():.0f} GB, {platform.system()}"
