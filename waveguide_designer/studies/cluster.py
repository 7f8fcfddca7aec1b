"""Batches of samples on a Dask cluster, which is watched for every way in which it can fail."""

import logging
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ..base.fingerprint import code_fingerprint
from ..errors import InputError, RunError, shown

# Together these keep every failure's message within a minute.
ANSWER_SECONDS = 10.0
WAIT_FOR_WORKERS_SECONDS = 30.0
# How often the scheduler is asked for its workers, and the futures for their results.
_CHECK_EVERY_SECONDS = 1.0
_POLL_SECONDS = 0.02


def on_cluster(
    work: Callable[[list[str]], dict[str, Any]], batches: list[list[str]], address: str
) -> Generator[dict[str, Any], None, None]:
    """Yield `work(keys)` for each batch of keys, in the order in which they finish."""
    with _connected(address) as client:
        import cloudpickle
        from distributed import KilledWorker, as_completed

        guarded, fingerprint = _guarded_task(), code_fingerprint()
        try:
            answers = client.run(guarded, fingerprint, callback_timeout=ANSWER_SECONDS * 2)
            for worker, found in answers.items():
                _refuse_other_version(f"the worker {worker}", found)
            # As a task, unlike scattered data, the work outlives the loss of a worker.
            pickled = client.submit(bytes, cloudpickle.dumps(work), pure=False)
            futures = [
                client.submit(guarded, fingerprint, pickled, keys, pure=False) for keys in batches
            ]
            for future in _watched(as_completed(futures, loop=client.loop), client, address):
                result = future.result(timeout=ANSWER_SECONDS * 2)
                if isinstance(result, str):
                    _refuse_other_version("a worker that joined later", result)
                yield result
        except KilledWorker as error:
            raise RunError(
                f"the workers of {shown(address)} died again and again. The usual cause is a "
                "lack of memory: give each worker more."
            ) from error
        except (OSError, CancelledError) as error:
            raise _scheduler_stopped(address) from error
        except Exception as error:
            if client.status != "running":
                raise _scheduler_stopped(address) from error
            raise


def _guarded_task() -> Callable[..., Any]:
    """The task that workers run. It returns the version that it found, if that is another one.

    A local function travels as its code, and the work as bytes. So the scheduler needs no copy
    of this package, and a worker compares versions before it unpacks anything.
    """

    def guarded(fingerprint: str, work: bytes = b"", keys: object = None) -> object:
        import importlib
        import pickle

        try:
            module = importlib.import_module("waveguide_designer.base.fingerprint")
            found = module.code_fingerprint()
        except ImportError:
            try:
                found = importlib.import_module("waveguide_designer.version").__version__
            except ImportError:
                found = ""
        if found != fingerprint:
            return found
        return pickle.loads(work)(keys) if work else None

    return guarded


def _refuse_other_version(worker: str, found: str | None) -> None:
    """`found` is the worker's version if it differs, with "" for none, and None if it is ours."""
    if found is not None:
        has = f"has waveguide_designer {found}" if found else "lacks waveguide_designer"
        raise RunError(
            f"{worker} {has}, but this computer has {code_fingerprint()}. Install the same "
            "version on every worker, and restart them."
        )


def _scheduler_stopped(address: str) -> RunError:
    return RunError(f"the Dask scheduler at {shown(address)} stopped answering. Restart it.")


def _watched(completed: Any, client: Any, address: str) -> Iterator[Any]:
    """The futures as they finish. Dask itself would wait for ever for a worker or an answer."""
    # When the scheduler was last asked, and when it last had a worker.
    checked = staffed = time.monotonic()
    while not completed.is_empty():
        if completed.has_ready():
            yield next(completed)
            checked = staffed = time.monotonic()
            continue
        time.sleep(_POLL_SECONDS)
        if time.monotonic() - checked < _CHECK_EVERY_SECONDS:
            continue
        if client.status != "running":
            raise _scheduler_stopped(address)
        has_workers = client.nthreads(callback_timeout=ANSWER_SECONDS * 2)
        checked = time.monotonic()
        if has_workers:
            staffed = checked
        elif checked - staffed > WAIT_FOR_WORKERS_SECONDS:
            raise RunError(
                f"the cluster at {shown(address)} has had no worker for "
                f"{WAIT_FOR_WORKERS_SECONDS:g} s. Start some with `dask worker {address}`."
            )


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """A Dask client for the scheduler, which is closed afterwards."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a cluster needs Dask. Install this package with its "cluster" extra.'
        ) from None
    # Dask logs a traceback for each failure that gets a message here.
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)
    try:
        try:
            client: Any = Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {shown(address)} ({error}). Check the address."
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=ANSWER_SECONDS / 2)
    finally:
        log.setLevel(level)
