"""Many independent runs: on all local cores or a Dask cluster, with a journal to resume from.

Here a sample is one such run, such as a faulty chip of `tolerance` or a point of a sweep.
"""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..base.fingerprint import code_fingerprint
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..base.threads import one_blas_thread
from ..errors import InputError, RunError, whole_number
from .cluster import on_cluster

# One sample's result from its key. It must depend on nothing else, and be plain JSON.
Job = Callable[[str], dict[str, Any]]
_Batch = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Runner:
    """Where samples run. The results do not depend on any of this.

    Parameters
    ----------
    workers : int, optional
        Local processes to use. All cores by default.
    cluster : str, optional
        The address of a Dask scheduler to run on instead. Its workers need this very version of
        the package.
    journal : str or path, optional
        A folder where finished samples are kept, so that they are not run again.
    progress : callable, optional
        Called with the number of finished samples and the number of all.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.Runner(workers=1).run(lambda key: {"letters": len(key)}, ["one", "three"], (), 1)
    [{'letters': 3}, {'letters': 5}]
    """

    workers: int | None = None
    cluster: str | None = None
    journal: str | os.PathLike[str] | None = None
    progress: Progress | None = None

    def run(
        self, job: Job, keys: Sequence[str], identity: Sequence[object], batch_size: int
    ) -> list[dict[str, Any]]:
        """Run a job once for each key.

        Parameters
        ----------
        job : callable
            Takes a key and returns a dict of plain JSON values.
        keys : sequence of str
            One for each sample.
        identity : sequence
            Everything else that the results depend on. It names the journal's file.
        batch_size : int
            How many samples a worker takes at a time.

        Returns
        -------
        list of dict
            The result for each key.

        Raises
        ------
        RunError
            If a local worker is killed, or the cluster fails or has another version.
        """
        workers = None if self.workers is None else whole_number("workers", self.workers, 1, 4096)
        journal = self._journal_path(identity)
        results = _read_journal(journal) if journal else {}
        waiting = [key for key in keys if key not in results]
        batches = [
            waiting[start : start + batch_size] for start in range(0, len(waiting), batch_size)
        ]
        done = len(keys) - len(waiting)
        if self.cluster and batches:
            finished = on_cluster(partial(_run_batch, job), batches, self.cluster)
        else:
            calls = (partial(_run_batch, job, batch) for batch in batches)
            finished = in_parallel(calls, workers if len(batches) > 1 else 1)
        try:
            with closing(finished):
                for batch in finished:
                    if journal:
                        _append(journal, batch)
                    results |= batch
                    done += len(batch)
                    if self.progress:
                        self.progress(done, len(keys))
        except RunError as failure:
            if journal and done:
                kept = f"{done:,} of {len(keys):,} results are kept, and a rerun goes on from them."
                failure.args = (f"{failure} {kept}",)
            raise
        return [results[key] for key in keys]

    def _journal_path(self, identity: Sequence[object]) -> Path | None:
        if self.journal is None:
            return None
        digest = hashlib.sha256(code_fingerprint().encode())
        for part in identity:
            digest.update(part if isinstance(part, bytes) else repr(part).encode())
        return Path(self.journal, f"samples-{digest.hexdigest()[:16]}.jsonl")


def _read_journal(path: Path) -> _Batch:
    """The results that earlier runs have kept, with one line of JSON for each batch."""
    results: _Batch = {}
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        try:
            results |= json.loads(line)
        except (ValueError, TypeError):
            continue  # the line that an interruption cut short
    return results


def _append(path: Path, batch: _Batch) -> None:
    """Add a finished batch to the journal."""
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
