"""Compiled kernels on disk, one file each, named by everything that went into them.

numba's own cache keeps one index for all versions of a function. Two processes that write it at
once can end up with each other's code, which one file for each kernel rules out.
"""

import contextlib
import functools
import hashlib
import os
import sys
from pathlib import Path

import llvmlite
import numpy as np
import platformdirs

from rareq.compiler import direct
from rareq.compiler.digest import hashed
from rareq.destinations import write_atomically
from rareq.interfaces.lanes import LANES

KEPT_KERNELS = 600
"""The most kernels on disk, which bounds the cache's size. The least recently used go first."""
KEPT_MARKS = 2000
"""The most records of a passed preflight. They are empty files, so more are kept."""
_CHECKSUM = 32


def _folder() -> Path:
    chosen = os.environ.get("RAREQ_CACHE_DIR")
    return Path(os.path.expanduser(chosen) if chosen else platformdirs.user_cache_dir("rareq"))


@functools.cache
def _toolchain() -> str:
    sources = [file.read_bytes() for file in sorted(Path(__file__).parent.rglob("*.py"))]
    versions = sys.version, llvmlite.__version__, np.__version__
    return hashed(versions, direct.processor(), LANES, sources)


def name_of(*key: object) -> str:
    """The name of the kernel for a layout's key, on this machine and with these libraries."""
    return hashed(key, _toolchain())


def load(name: str) -> bytes | None:
    """The cached kernel, or None if there is none or it is damaged."""
    file = _folder() / f"{name}.kernel"
    try:
        content = file.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[_CHECKSUM:]).digest() != content[:_CHECKSUM]:
        return None
    with contextlib.suppress(OSError):
        file.touch()
    return content[_CHECKSUM:]


def store(name: str, content: bytes) -> None:
    """Keep a kernel, and drop the least recently used. A cache that cannot be written is fine."""
    _write(f"{name}.kernel", hashlib.sha256(content).digest() + content, KEPT_KERNELS)


def has_mark(name: str) -> bool:
    """Whether `mark` was called with this name."""
    return os.path.exists(_folder() / f"{name}.passed")


def mark(name: str) -> None:
    """Keep a name."""
    _write(f"{name}.passed", b"", KEPT_MARKS)


def _write(name: str, content: bytes, kept: int) -> None:
    with contextlib.suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        write_atomically(_folder() / name, content)
        alike = _folder().glob(f"*{Path(name).suffix}")
        for file in sorted(alike, key=lambda file: file.stat().st_mtime)[:-kept]:
            file.unlink()
