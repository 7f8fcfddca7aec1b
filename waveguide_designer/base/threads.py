"""Keeping the linear algebra libraries to one thread, where more would only be in the way."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Has no effect off the main thread, where listing libraries can deadlock with an import."""
    if threading.current_thread() is threading.main_thread():
        with threadpool_limits(1):
            yield
    else:
        yield
