"""An earlier gridhedge from the git history of this checkout, as a benchmark's baseline."""

import io
import subprocess
import zipfile
from pathlib import Path

import gridhedge
from gridhedge.errors import InputError


def earlier_source(revision: str) -> zipfile.ZipFile:
    """That revision's `src` folder."""
    checkout = Path(gridhedge.__file__).parents[2]
    if not (checkout / ".git").exists():
        raise InputError(
            "--earlier needs gridhedge to run from a git checkout, as `make` installs it"
        )
    command = ["git", "-C", str(checkout), "archive", "--format=zip", "--end-of-options"]
    try:
        done = subprocess.run([*command, revision, "src"], capture_output=True)
    except OSError as error:
        raise InputError(f"--earlier needs git: {error}") from None
    if done.returncode:
        raise InputError(f"--earlier {revision}: {done.stderr.decode(errors='replace').strip()}")
    return zipfile.ZipFile(io.BytesIO(done.stdout))
