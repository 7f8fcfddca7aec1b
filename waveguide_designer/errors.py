"""The errors and the warning that users see, and helpers to word them."""

import difflib
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class DesignError(ValueError):
    """Base of every error that the user can mend."""


class InputError(DesignError):
    """Bad input. Commands exit with status 2."""


class FabricationError(DesignError):
    """A valid design that cannot be made or breaks a rule. Commands exit with status 1."""


class RunError(RuntimeError):
    """Workers or a cluster failed, with nothing wrong in the design. Commands exit with 3."""


class DesignWarning(UserWarning):
    """The result stands, but the user should know something about it."""


def warn(message: str) -> None:
    """Issue a DesignWarning."""
    warnings.warn(message, DesignWarning, stacklevel=3)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, a key) in front of any DesignError raised inside."""
    try:
        yield
    except DesignError as error:
        if not str(error).startswith(f"{place}:"):
            error.args = (f"{place}: {error}",)
        raise


def shown(value: object, limit: int = 60) -> str:
    """A user's value as it appears in a message: quoted, on one line and short."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The nearest of `choices` as a question, then the choices themselves if they are few."""
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = str(word)[:100].casefold()
    nearest = difflib.get_close_matches(folded, by_folded, n=1) or [
        choice for choice in by_folded if folded and choice.startswith(folded)
    ]
    parts = [f"Did you mean {by_folded[nearest[0]]!r}?"] if nearest else []
    if 0 < len(by_folded) <= 20:
        parts.append(f"Choose from: {', '.join(by_folded.values())}.")
    return " ".join(parts)


def one_of(what: str, word: object, choices: Iterable[str]) -> str:
    """The choice that `word` names, in any letter case."""
    choices = list(choices)
    for choice in choices:
        if isinstance(word, str) and word.strip().casefold() == choice.casefold():
            return choice
    raise InputError(f"unknown {what} {shown(word)}. {suggestion(word, choices)}".strip())


def expect(value: object, kind: type, maker: str) -> None:
    """Refuse an argument of the wrong type, and name what makes the right one."""
    if not isinstance(value, kind):
        raise InputError(f"{shown(value)} is no {kind.__name__}. Make one with {maker}.")


def whole_number(what: str, value: object, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number <= high:
            return number
    raise InputError(f"{what} is {shown(value)}. Use a whole number from {low:,} to {high:,}.")


def number_between(what: str, value: object, low: float, high: float) -> float:
    """`value` as a float, if it is a real number from `low` to `high`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low <= number <= high:
            return number
    raise InputError(f"{what} is {shown(value)}. Use a number from {low:g} to {high:g}.")
