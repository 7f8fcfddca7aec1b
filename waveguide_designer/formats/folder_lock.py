"""A lock on a folder, so that two commands never move their results into it at once.

The operating system holds the lock, on a hidden file, and drops it when the process ends for any
reason. A crash may leave that file behind, but it then locks nothing.
"""

import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

LOCK = ".waveguide-designer.lock"
# A lock is held only while finished files are copied in, which takes a minute at the very most.
LONGEST_WAIT_S = 120.0
_POLL_S = 0.05
_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
# The folders that are locked, each with the thread that has locked it.
_held: set[tuple[Path, int]] = set()


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Wait for the folder and hold it. Yields whether this call took the lock.

    It did not if the thread has it already, or if the file system knows no locks.
    """
    key, file = (folder.resolve(), threading.get_ident()), folder / LOCK
    descriptor = None if key in _held else _acquire(file)
    if descriptor is None:
        yield False
        return
    _held.add(key)
    try:
        yield True
    finally:
        _held.remove(key)
        _release(file, descriptor)


def _acquire(file: Path) -> int | None:
    """The descriptor of the locked file, or None if the file system knows no locks."""
    deadline = time.monotonic() + LONGEST_WAIT_S
    while True:
        descriptor = _open(file)
        try:
            _lock(descriptor)
            # The last holder may have deleted the file between our opening and locking it.
            if os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        except OSError as error:
            if error.errno not in (*_TAKEN, errno.ENOENT):
                _release(file, descriptor)
                return None
        os.close(descriptor)
        if time.monotonic() > deadline:
            raise InputError(
                f"another command has been writing to {file.parent} for {LONGEST_WAIT_S:g} s. "
                "Nothing was written. Let it finish, or choose another folder."
            )
        time.sleep(_POLL_S)


def _open(file: Path) -> int:
    """The file may be a colleague's, and on Windows it cannot be opened while it is deleted."""
    try:
        return os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        time.sleep(_POLL_S)
        return os.open(file, os.O_RDONLY | os.O_CREAT, 0o666)


def _lock(descriptor: int) -> None:
    """Take the lock at once, or raise an OSError."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(file: Path, descriptor: int) -> None:
    """Drop the lock and delete its file, in the order that is safe on each system."""
    if sys.platform == "win32":
        import msvcrt

        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        # Windows deletes no file that is open, so this cannot take it from the next holder.
        with suppress(OSError):
            file.unlink()
    else:
        with suppress(OSError):
            file.unlink()
        os.close(descriptor)
