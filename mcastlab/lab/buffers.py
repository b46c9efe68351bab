"""Gives Open vSwitch's userspace datapath deeper receive queues.

It reads each port through a packet socket of the machine's default size, about 90 full-size
packets, and has no setting for that. The default belongs to the whole machine, so instead the lab
borrows the daemon's own sockets and enlarges those.
"""

import ctypes
import os
import socket
from contextlib import suppress
from pathlib import Path

SO_RCVBUFFORCE = 33  # Python's socket module lacks it
PORT_BUFFER_BYTES = 2 << 20
_PIDFD_GETFD = 438  # the same on every architecture


def deepen_port_queues(pid: int) -> None:
    """Does nothing where the kernel, before Linux 5.6, or a sandbox does not allow it."""
    with suppress(OSError):
        process = os.pidfd_open(pid)
        syscall = ctypes.CDLL(None).syscall
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            descriptor = syscall(_PIDFD_GETFD, process, int(entry.name), 0)
            if descriptor >= 0:
                _deepen(descriptor)
        os.close(process)


def _deepen(descriptor: int) -> None:
    try:
        borrowed = socket.socket(fileno=descriptor)
    except OSError:  # not a socket
        os.close(descriptor)
        return
    with borrowed:
        if borrowed.family == socket.AF_PACKET:
            borrowed.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, PORT_BUFFER_BYTES)
