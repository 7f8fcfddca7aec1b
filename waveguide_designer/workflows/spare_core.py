"""One job on a second core. Threads would wait for the interpreter's lock, and a fresh process
would spend the gain on its imports, so this forks where that is safe."""

import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import NoReturn, TypeVar, cast

from ..errors import DesignError
from ..threads import one_blas_thread

_Result = TypeVar("_Result")


@contextmanager
def on_spare_core(job: Callable[[], _Result]) -> Iterator[Callable[[], _Result]]:
    """Start `job`, and yield a function to call once for its result.

    A job that cannot start, fails or warns runs again in that call, where its caller can hear it.
    """
    if not _may_fork():
        yield job
        return
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_serve, args=(job, receiver, sender))

    def result() -> _Result:
        with suppress(EOFError, OSError):
            return cast(_Result, receiver.recv())
        if child.pid:
            child.join()
        if child.exitcode:
            raise DesignError("a helper process was killed. Free some memory, and run this again.")
        return job()

    try:
        with sender, suppress(OSError):
            child.start()
        yield result
    finally:
        if child.pid:
            child.kill()
            child.join()
        receiver.close()


def _may_fork() -> bool:
    return (
        sys.platform == "linux"
        and len(os.sched_getaffinity(0)) > 1
        and threading.active_count() == 1
        and not multiprocessing.current_process().daemon
    )


def _serve(job: Callable[[], object], receiver: Connection, sender: Connection) -> None:
    def give_up(*_: object, **__: object) -> NoReturn:
        raise SystemExit

    # With its own copy of this end open, an orphan would wait for ever to send.
    receiver.close()
    warnings.showwarning = give_up
    # An OpenMP thread pool does not survive a fork.
    with suppress(BaseException), one_blas_thread():
        sender.send(job())
