"""Independent calls on several local cores."""

import tempfile
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import TypeVar

from ..errors import RunError

_Result = TypeVar("_Result")


def in_parallel(
    calls: Iterable[Callable[[], _Result]], workers: int | None = None
) -> Generator[_Result, None, None]:
    """Yield the results as they finish. All cores work by default, and one means this process."""
    import joblib

    pool = joblib.Parallel(
        workers or -1,
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,
        # Nothing is written there. But joblib fails on a name that is not ASCII, and on Windows
        # the temporary folder has the user's.
        temp_folder=Path(tempfile.gettempdir()).anchor,
    )
    with warnings.catch_warnings():
        # joblib remarks on the tasks that an interruption leaves undone.
        warnings.filterwarnings("ignore", module="joblib")
        try:
            yield from pool(joblib.delayed(call)() for call in calls)
        except BrokenExecutor as error:
            raise RunError(
                "a worker process was killed. The usual cause is a lack of memory: "
                "use fewer workers."
            ) from error
