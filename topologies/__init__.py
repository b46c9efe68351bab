"""What a network is: the model, shortest paths, file readers and the catalogue."""

from topologies import _released  # noqa: F401
