"""Lists of tasks that this process works through together with helper processes.

A new process needs seconds to load the package, which is as long as many a whole job. So this
process never waits for one: it takes tasks from the front of a list at once, and each helper takes
them from the back as soon as it is ready. A task that a helper cannot do is done here instead, so
results and errors are those of a plain loop.
"""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any, Generic, TypeVar

from .progress import Progress
from .short_run import tune_for_a_short_run
from .threads import one_blas_thread

_Result = TypeVar("_Result")
# Each helper holds its own copy of the libraries, about 250 MB.
_MOST_HELPERS = 3
# A helper ends after so long without work, and looks this often whether the main process lives.
_IDLE_SECONDS, _WATCH_SECONDS = 30, 0.5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_RUNNING: ContextVar["Helpers | None"] = ContextVar("running helpers", default=None)


class Helpers:
    """Helper processes, as `helpers` starts them. Without any, tasks run in a plain loop."""

    def __init__(self, pool: Executor | None = None, started: Sequence[Future[None]] = ()) -> None:
        self._pool, self._started = pool, started

    @contextmanager
    def sharing(
        self, tasks: Sequence[Callable[[], _Result]]
    ) -> Iterator[Callable[[Progress | None], list[_Result]]]:
        """Let the helpers begin, and yield the function that does the rest and gives the results.

        The tasks must pickle. Until it calls that function, this process is free for other work.
        """
        shared = _SharedTasks(tasks, self._pool)
        for helper in self._started:
            helper.add_done_callback(shared.give_next)
        try:
            yield shared.finish
        finally:
            shared.stop()

    def preload(self, module: str) -> None:
        """Let the helpers load a module, at a time when there is nothing else for them to do."""
        if self._pool:
            with suppress(RuntimeError):
                self._started = [self._pool.submit(_load, [module]) for _ in self._started]

    def run(self, tasks: Sequence[Callable[[], _Result]]) -> list[_Result]:
        """The results of the tasks, in their order."""
        with self.sharing(tasks) as finish:
            return finish(None)


class _SharedTasks(Generic[_Result]):
    """One list of tasks, of which this process takes from the front and helpers from the back."""

    def __init__(self, tasks: Sequence[Callable[[], _Result]], pool: Executor | None) -> None:
        self._tasks, self._pool = tasks, pool
        self._waiting, self._lock = deque(range(len(tasks))), threading.Lock()
        self._given: dict[int, Future[tuple[_Result, list[Warning]]]] = {}

    def give_next(self, finished: Future[Any]) -> None:
        """Called from the pool's own thread when a helper is free. One that failed gets no more."""
        with self._lock:
            if not (self._pool and self._waiting) or finished.cancelled() or finished.exception():
                return
            try:
                future = self._pool.submit(_with_warnings, self._tasks[self._waiting[-1]])
            except RuntimeError:
                return  # The pool is broken, or closing.
            self._given[self._waiting.pop()] = future
        future.add_done_callback(self.give_next)

    def _take_next(self) -> int | None:
        with self._lock:
            return self._waiting.popleft() if self._waiting else None

    def finish(self, progress: Progress | None) -> list[_Result]:
        results = {}
        while (number := self._take_next()) is not None:
            results[number] = self._tasks[number]()
            if progress:
                progress(len(self._tasks) - len(self._waiting), len(self._tasks))
        for number, future in sorted(self._given.items()):
            if future.exception():
                results[number] = self._tasks[number]()
                continue
            results[number], caught = future.result()
            for warning in caught:
                warnings.warn(warning, stacklevel=2)
        return [results[number] for number in range(len(self._tasks))]

    def stop(self) -> None:
        """After an error, no helper may still write into a folder that is being removed."""
        with self._lock:
            self._waiting.clear()
        if self._pool and not all(future.done() for future in self._given.values()):
            _kill(self._pool)


@contextmanager
def helpers(most: int, modules: Sequence[str]) -> Iterator[Helpers]:
    """Start up to `most` helpers, one for each spare core, that load these modules first.

    Within such a block, another one gets the same helpers. So a command can start them before it
    loads its own libraries.
    """
    if most > 0 and (running := _RUNNING.get()):
        with one_blas_thread():
            yield running
        return
    if most > 0:
        from joblib.externals import loky

        most = min(most, loky.cpu_count() - 1, _MOST_HELPERS)
    if most <= 0:
        yield Helpers()
        return
    started = []
    pool = loky.ProcessPoolExecutor(
        most,
        timeout=_IDLE_SECONDS,
        initializer=_start_helper,
        initargs=(os.getpid(),),
        env=_ONE_THREAD,
    )
    try:
        # A daemon, such as the worker of a cluster, may start no process.
        with suppress(AssertionError, OSError):
            started = [pool.submit(_load, modules) for _ in range(most)]
        token = _RUNNING.set(team := Helpers(pool, started))
        try:
            with one_blas_thread():
                yield team
        finally:
            _RUNNING.reset(token)
    finally:
        _kill(pool)


def _kill(pool: Any) -> None:
    pool.shutdown(kill_workers=True)


def _start_helper(parent: int) -> None:
    # Ctrl-C is for the main process, which then ends its helpers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_for_a_short_run()
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """If the main process is killed, a helper would wait for ever to hand in its result."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)


def _load(modules: Sequence[str]) -> None:
    for module in modules:
        import_module(module)


def _with_warnings(task: Callable[[], _Result]) -> tuple[_Result, list[Warning]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = task()
    return result, [each.message for each in caught if isinstance(each.message, Warning)]
