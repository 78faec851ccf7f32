"""The one package that touches MPI. Importing it starts MPI."""

from gridhedge.runtime.launch import choose_network

choose_network()

from gridhedge.runtime.mpi.channel import library  # noqa: E402
from gridhedge.runtime.mpi.ranks import Ranks  # noqa: E402

__all__ = ["Ranks", "library"]
