"""One step of a protocol, and the reading of its values by name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from ..base.arrays import Floats
from ..errors import InputError, expect, one_of, shown
from .cell import Cell
from .local_values import PairValue, refuse_gain
from .parameters import Parameter
from .site_names import read_site

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Step:
    """One step of a protocol, as a user writes it.

    Parameters
    ----------
    couplings : mapping of str to number or str
        By bond, in 1/T. In text such as "-Jp", Jp moves all light across within this step.
    potentials : mapping of str to number or str
        By kind or by site, in 1/T. A site gets the sum of its kind's and its own.
    duration : float
        Relative to the other steps. The period stays T.
    losses : mapping of str to number or str
        By kind or by site, in 1/T. Alone, a site's intensity falls as exp(−loss · t).
    pair_couplings : sequence of (site, site, number or str)
        Each replaces its bond's value for that one pair, and enters H[second, first].

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> step = wd.Step({"A_ne": "Jp"}, {"A": 3, "C": -3}, duration=2)
    """

    couplings: Mapping[str, Parameter] = field(default_factory=dict)
    potentials: Mapping[str, Parameter] = field(default_factory=dict)
    duration: float = 1
    losses: Mapping[str, Parameter] = field(default_factory=dict)
    pair_couplings: Sequence[PairValue] = ()


def split_by_kind(
    what: str,
    given: Mapping[str, Parameter],
    cell: Cell,
    kinds: Mapping[str, int],
    by_kind: Floats,
    parse: Callable[[str, object], float],
) -> dict[str, float]:
    """Put the values of kinds into `by_kind`, and return those of single sites."""
    expect(given, Mapping, "{kind or site: value}")
    spelt = {key: site for key in given if (site := _site_of(key, cell))}
    named = by_name(what, {k: v for k, v in given.items() if k not in spelt}, kinds)
    named |= {site: given[key] for key, site in spelt.items()}
    if len(named) < len(given):
        raise InputError(f"a {what} is given twice among {shown(', '.join(given), 200)}. Keep one.")
    values = {name: parse(name, value) for name, value in named.items()}
    for name, value in values.items():
        if what == "loss":
            refuse_gain(f"the loss of {name}", value)
        if name in kinds:
            by_kind[kinds[name]] = value
    return {name: value for name, value in values.items() if name not in kinds}


def _site_of(key: object, cell: Cell) -> str | None:
    """The proper spelling of `key`, if it names a single site of a periodic lattice."""
    spelt = read_site(key, cell.dimension) if cell.find_kind(key) is None else None
    if spelt is None or (kind := cell.find_kind(spelt[0])) is None:
        return None
    return "_".join([cell.kinds[kind], *map(str, spelt[1])])


def by_name(
    what: str, terms: Mapping[str, _Value], names: Mapping[str, object]
) -> dict[str, _Value]:
    """`terms` with their keys spelt as those of `names`. Unknown or repeated keys are refused."""
    folded = {name.casefold(): name for name in names} if terms.keys() - names.keys() else {}
    named = {
        key if key in names else folded.get(str(key).casefold()) or one_of(what, key, names): value
        for key, value in terms.items()
    }
    if len(named) < len(terms):
        raise InputError(f"a {what} is given twice among {shown(', '.join(terms), 200)}. Keep one.")
    return named
