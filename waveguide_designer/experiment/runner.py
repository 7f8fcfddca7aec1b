"""Many independent samples: on all local cores or a Dask cluster, with a journal to resume from."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, shown, whole_number
from ..progress import Progress
from ..threads import one_blas_thread
from ..version import __version__

# One sample's result from its key. It must depend on nothing else, and be plain JSON.
Job = Callable[[str], dict[str, Any]]
_Batch = dict[str, dict[str, Any]]

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Runner:
    """Where samples run. The results do not depend on any of this.

    `workers` defaults to all local cores. `cluster` is the address of a Dask scheduler. With a
    `journal` folder, finished samples are kept there and are not run again.
    """

    workers: int | None = None
    cluster: str | None = None
    journal: str | os.PathLike[str] | None = None
    progress: Progress | None = None

    def run(
        self, job: Job, keys: Sequence[str], identity: Sequence[object], batch_size: int
    ) -> list[dict[str, Any]]:
        """The result for each key. `identity` is everything else that the results depend on."""
        workers = -1 if self.workers is None else whole_number("workers", self.workers, 1, 4096)
        journal = self._journal_path(identity)
        results = _read_journal(journal) if journal else {}
        waiting = [key for key in keys if key not in results]
        batches = [
            waiting[start : start + batch_size] for start in range(0, len(waiting), batch_size)
        ]
        done = len(keys) - len(waiting)
        finished = (
            _on_cluster(job, batches, self.cluster)
            if self.cluster
            else _locally(job, batches, workers)
        )
        with closing(finished):
            for batch in finished:
                if journal:
                    _append(journal, batch)
                results |= batch
                done += len(batch)
                if self.progress:
                    self.progress(done, len(keys))
        return [results[key] for key in keys]

    def _journal_path(self, identity: Sequence[object]) -> Path | None:
        if self.journal is None:
            return None
        digest = hashlib.sha256(__version__.encode())
        for part in identity:
            digest.update(part if isinstance(part, bytes) else repr(part).encode())
        return Path(self.journal, f"samples-{digest.hexdigest()[:16]}.jsonl")


def _read_journal(path: Path) -> _Batch:
    results: _Batch = {}
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        try:
            results |= json.loads(line)
        except (ValueError, TypeError):
            continue  # the line that an interruption cut short
    return results


def _append(path: Path, batch: _Batch) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(batch))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None


def _run_batch(job: Job, keys: list[str]) -> _Batch:
    # One thread each: the workers share the cores, and sums keep one order.
    with one_blas_thread():
        return {key: job(key) for key in keys}


def _locally(job: Job, batches: list[list[str]], workers: int) -> Generator[_Batch, None, None]:
    import joblib

    pool = joblib.Parallel(
        workers if len(batches) > 1 else 1,
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,
    )
    with warnings.catch_warnings():
        # joblib remarks on the tasks that an interruption leaves undone.
        warnings.filterwarnings("ignore", module="joblib")
        yield from pool(joblib.delayed(_run_batch)(job, keys) for keys in batches)


def _same(job: Job) -> Job:
    return job


def _on_cluster(job: Job, batches: list[list[str]], address: str) -> Generator[_Batch, None, None]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            'a cluster needs Dask. Install this package with its "cluster" extra.'
        ) from None
    try:
        client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {shown(address)} ({error}). Check the address."
        ) from None
    with client:
        # As a task, unlike scattered data, the job outlives the loss of a worker.
        shared = client.submit(_same, job, pure=False)
        futures = [client.submit(_run_batch, shared, keys, pure=False) for keys in batches]
        for _, batch in as_completed(futures, with_results=True, loop=client.loop):
            yield batch
