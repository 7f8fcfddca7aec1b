"""How each setting changes when an experiment is stretched along z.

The coupled-mode equation i dψ/dz = H(z) ψ + γ P |ψ|² ψ keeps its output if z becomes s·z while H
and P are divided by s. So lengths along z grow by s, and rates and powers fall by s.

Every field of a design declares its rule in its annotation, as `Annotated[Number, LENGTH]`. A
field that holds a table needs no rule if the table's own fields have theirs. `undeclared` lists
the fields that were forgotten, and a test keeps that list empty.
"""

import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic.fields import FieldInfo

from .settings import Settings, table_type

# Keeps the rounding of a product out of design files, and lies far below any physical effect.
_SIGNIFICANT_DIGITS = 12


@dataclass(frozen=True)
class Scaling:
    """One rule. `apply(value, s)` gives the value in the experiment that is s times as long."""

    name: str
    apply: Callable[[Any, float], Any]
    # Why the setting ties the experiment to its length whenever it is given, if it does.
    obstacle: str = ""

    def __repr__(self) -> str:
        return self.name


class NotScalableError(Exception):
    """No value of a setting gives the same experiment at another length. The text says why."""


def _times(value: Any, factor: float) -> Any:
    """Multiply a number, or every number in nested lists and tables."""
    if isinstance(value, Mapping):
        return {key: _times(entry, factor) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_times(entry, factor) for entry in value]
    if isinstance(value, numbers.Real):
        return float(f"{float(value) * factor:.{_SIGNIFICANT_DIGITS}g}")
    return value


def _slowed(rate: Any, stretch: float) -> Any:
    """Divide rates by `stretch`. A formula f(z) becomes f(z / stretch) / stretch."""
    if isinstance(rate, Mapping):
        return {key: _slowed(entry, stretch) for key, entry in rate.items()}
    if isinstance(rate, list | tuple):
        return [_slowed(entry, stretch) for entry in rate]
    if isinstance(rate, str):
        divisor = f"{stretch:.{_SIGNIFICANT_DIGITS}g}"
        formula = re.sub(r"(?<![A-Za-z_])[zZ](?!\w)", f"(z/{divisor})", rate)
        return f"({formula})/{divisor}"
    return _times(rate, 1 / stretch)


def _slowed_pairs(pairs: Any, stretch: float) -> Any:
    return [[first, second, _slowed(rate, stretch)] for first, second, rate in pairs]


def _unchanged(value: Any, stretch: float) -> Any:
    return value


def not_scalable(reason: str) -> Scaling:
    """The rule for a setting whose effect depends on where the waveguides lie.

    A longer array has weaker couplings, and so another spacing. Such a setting then has no value
    that gives the same experiment.
    """
    return Scaling("NOT_SCALABLE", _unchanged, reason)


# A distance along z.
LENGTH = Scaling("LENGTH", _times)
# A rate in 1/mm, or a power, which acts as the rate γ P.
RATE = Scaling("RATE", _slowed)
# Rows of (site, site, rate).
PAIR_RATES = Scaling("PAIR_RATES", _slowed_pairs)
# A count, a name, a value in 1/T, a size across the lattice, or a fact about the glass.
UNSCALED = Scaling("UNSCALED", _unchanged)


def rule_of(field: FieldInfo) -> Scaling | None:
    """The rule that a field declares."""
    return next((entry for entry in field.metadata if isinstance(entry, Scaling)), None)


def undeclared(table: type[Settings]) -> Iterator[str]:
    """The dotted names of the settings under `table` that declare no rule."""
    for key, field in table.model_fields.items():
        if rule_of(field):
            continue
        if inner := table_type(field.annotation):
            yield from (f"{key}.{name}" for name in undeclared(inner))
        else:
            yield key


def scaled_values(table: Settings, stretch: float, *, same_spacing: bool = False) -> dict[str, Any]:
    """The values of `table` that change in the experiment that is `stretch` times as long.

    Raises NotScalableError if there is no such experiment, or if a given setting has no rule.
    With `same_spacing`, as for a protocol that keeps its pitch, no setting is an obstacle.
    """
    changes = {}
    for key, field in type(table).model_fields.items():
        value = getattr(table, key)
        if value is None or (rule := rule_of(field)) is UNSCALED:
            continue
        if rule and rule.obstacle and value and not same_spacing:
            raise NotScalableError(rule.obstacle)
        if rule:
            changes[key] = rule.apply(value, stretch)
        elif not isinstance(value, Settings):
            raise NotScalableError(f"it is not known how {key} changes with the length")
        elif inner := scaled_values(value, stretch, same_spacing=same_spacing):
            changes[key] = value.replace(**inner)
    return {key: new for key, new in changes.items() if new != getattr(table, key)}
