"""A real Dask scheduler and workers on 127.0.0.1, started as the manual starts them."""

import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Iterator

HOST = "127.0.0.1"
_LOCAL = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]


def free_address() -> str:
    """An address on which nothing listens."""
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return f"tcp://{HOST}:{probe.getsockname()[1]}"


@contextlib.contextmanager
def _dask(*arguments: str, **environment: str) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "dask", *arguments, *_LOCAL]
    process = subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def scheduler() -> Iterator[str]:
    """A scheduler, by its address."""
    address = free_address()
    with _dask("scheduler", "--port", address.rpartition(":")[2]):
        yield address


def worker(
    address: str, **environment: str
) -> contextlib.AbstractContextManager[subprocess.Popen[bytes]]:
    """A worker with one thread."""
    return _dask("worker", address, "--nthreads", "1", "--no-nanny", **environment)
