"""Compile the kernel for this machine's processor, and keep the result in the user's cache.

The compiler is Zig's, which pip installs. The cache only saves time. A file's name covers all that
its content depends on, it is put in place whole, and it ends in its own checksum.
"""

import contextlib
import hashlib
import os
import platform
import re
import subprocess
import tempfile
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path

SOURCE = Path(__file__).with_name("c") / "kernel.c"
_FLAGS = ("-O2", "-march=native", "-fno-math-errno", "-g0", "-shared", "-fPIC", "-nostdlib")
_PATIENCE_SECONDS = 300
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class BuildError(Exception):
    """Its text says why there is no kernel."""


def build_name() -> str:
    """Return a digest of the source, the compiler, its flags and the processor's instructions."""
    parts = [platform.machine(), *_FLAGS]
    with contextlib.suppress(PackageNotFoundError):
        parts.append(version("ziglang"))
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as file:
        parts += re.findall(r"^(?:flags|Features|isa)\s*:.*", file.read(2**14), re.MULTILINE)[:1]
    parts += [path.read_text("utf-8") for path in sorted(SOURCE.parent.glob("*.c"))]
    return "kernel-" + hashlib.sha256("\0".join(parts).encode()).hexdigest()[:24]


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gridhedge"


def cached_or_compiled(name: str) -> bytes:
    """Return the shared library. Raises `BuildError`."""
    path = cache_folder() / name
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        library, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
        if _checksum(name, library) == checksum:
            return library
    library = _compiled()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            (draft := Path(folder) / name).write_bytes(library + _checksum(name, library))
            draft.replace(path)
    return library


def fill_cache() -> None:
    """Compile now, so that no timed process has to. A solve reports any failure."""
    with contextlib.suppress(BuildError):
        cached_or_compiled(build_name())


def _checksum(name: str, library: bytes) -> bytes:
    return hashlib.sha256(name.encode() + library).digest()


def _compiled() -> bytes:
    if (package := find_spec("ziglang")) is None or package.origin is None:
        raise BuildError("the package ziglang is not installed")
    try:
        with tempfile.TemporaryDirectory() as folder:
            target = Path(folder) / "kernel.so"
            done = subprocess.run(
                [Path(package.origin).with_name("zig"), "cc", *_FLAGS, SOURCE, "-o", target],
                env=os.environ | {"ZIG_GLOBAL_CACHE_DIR": folder, "ZIG_LOCAL_CACHE_DIR": folder},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                errors="replace",
                timeout=_PATIENCE_SECONDS,
                start_new_session=True,  # a signal that asks the solve to stop is not meant for it
            )
            if done.returncode:
                said = done.stderr.strip().partition("\n")[0] or f"exit code {done.returncode}"
                raise BuildError(f"the compiler failed: {said}")
            return target.read_bytes()
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BuildError(f"the compiler could not run: {error}") from None
