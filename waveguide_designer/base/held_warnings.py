"""Warnings that are held back, to be said once for all the arrays that they concern."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from ..errors import DesignError, DesignWarning

_Result = TypeVar("_Result")
_MOST_NAMES_LISTED = 6


class ArrayWarning(DesignWarning):
    """A warning that begins with the arrays that it concerns. `sentence` is the rest of it."""

    sentence = ""


def sentence_of(warning: Warning) -> str:
    """Its message, without any names of arrays."""
    return warning.sentence if isinstance(warning, ArrayWarning) else str(warning)


@contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """Collect the DesignWarnings, each message once. A DesignError lets them through."""
    held: list[Warning] = []
    show = warnings.showwarning

    def hold(warning: Warning, category: type[Warning], *place: object) -> None:
        if not issubclass(category, DesignWarning):
            show(warning, category, *place)  # type: ignore[arg-type]
        elif str(warning) not in map(str, held):
            held.append(warning)

    try:
        with warnings.catch_warnings(action="always", category=DesignWarning):
            warnings.showwarning = hold  # type: ignore[assignment]
            yield held
    except DesignError:
        release(held)
        raise


def release(held: Sequence[Warning]) -> None:
    """Issue warnings that were held."""
    for warning in held:
        warnings.warn(warning, stacklevel=3)


def arrays_listed(names: Sequence[str], of: int) -> str:
    """Some of the `of` arrays of a sample, as a warning begins with them."""
    if len(names) == of:
        return "all arrays"
    more = len(names) - _MOST_NAMES_LISTED
    return ", ".join(names[:_MOST_NAMES_LISTED]) + (f" and {more} more" if more > 0 else "")


def for_each_array(
    arrays: Mapping[str, object], work: Callable[[str], _Result]
) -> dict[str, _Result]:
    """`work(name)` for each array. In a sample, each warning comes once and names its arrays."""
    if len(arrays) == 1:
        return {name: work(name) for name in arrays}
    results, concerned = {}, defaultdict(list)
    for name in arrays:
        with held_warnings() as held:
            results[name] = work(name)
        for each in held:
            concerned[str(each)].append(name)
    for sentence, names in concerned.items():
        warning = ArrayWarning(f"{arrays_listed(names, len(arrays))}: {sentence}")
        warning.sentence = sentence
        warnings.warn(warning, stacklevel=3)
    return results
