"""A unit cell as data: its vectors, its sites and its named bonds. Lengths are in pitches."""

import itertools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, frozen
from ..errors import InputError, located, shown, suggestion, whole_number
from .bond import (
    MAX_CELL_SHIFT,
    MAX_NAME_CHARACTERS as MAX_NAME_CHARACTERS,
    SAME_PLACE,
    Bond,
    Point,
    bonds_within,
)

# Bands need dense matrices over a cell. A network (no vectors) has no bands, so it may be larger.
MAX_CELL_SITES, MAX_CELL_BONDS = 64, 512
MAX_NETWORK_SITES, MAX_NETWORK_BONDS = 10_000, 50_000
MAX_PITCHES = 1e5


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Cell:
    """The unit cell of a plane lattice or a chain, or a whole network of named sites.

    Parameters
    ----------
    vectors : sequence of (x, y)
        Two for a plane lattice, one for a chain, none for a network. In pitches.
    sites : mapping of str to (x, y)
        Each kind of site with its place, in pitches.
    bonds : mapping of str to (source, target, shift)
        `shift` is the target's cell minus the source's, with one whole number for each vector.
        It may be left out for a bond within the cell. Or one distance in pitches, which joins all
        sites that lie no further apart. Those bonds are named as "A-B", or "A-B[1,0]" with a shift.
    name : str
        For titles and messages.
    colours : sequence of int, optional
        A number for each kind, for plots: 0 is red and 1 is blue. By default, bonded kinds differ.

    Attributes
    ----------
    vectors : array [vector, 2]
    kinds : tuple of str
        The names of the sites.
    offsets : array [kind, 2]
        Their places.
    bonds : dict of str to Bond

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> ladder = wd.Cell(
    ...     [(1, 0)],
    ...     {"low": (0, 0), "high": (0, 1)},
    ...     {"rung": ("low", "high"), "rail": ("low", "low", [1])},
    ... )
    >>> wd.Lattice(2, cell=ladder).sites
    ('low_0', 'high_0', 'low_1', 'high_1')
    """

    vectors: Floats
    kinds: tuple[str, ...]
    offsets: Floats
    bonds: dict[str, Bond]
    name: str
    colours: tuple[int, ...]

    def __init__(
        self,
        vectors: Iterable[ArrayLike],
        sites: Mapping[str, ArrayLike],
        bonds: Mapping[str, Sequence[Any]] | float,
        name: str = "custom",
        colours: Sequence[int] | None = None,
    ) -> None:
        def keep(**fields: object) -> None:
            self.__dict__.update(fields)

        keep(name=name, vectors=frozen(_checked_vectors(vectors)))
        _refuse_large(sites, {}, periodic=bool(self.dimension))
        keep(kinds=_checked_names("site", sites))
        offsets = [_point(f"site {shown(kind)}", place) for kind, place in sites.items()]
        keep(offsets=frozen(np.array(offsets)))
        self._refuse_coinciding_sites()
        if isinstance(bonds, int | float):
            bonds = bonds_within(bonds, self.vectors, self.kinds, self.offsets, MAX_NETWORK_BONDS)
        _refuse_large(sites, bonds, periodic=bool(self.dimension))
        names = _checked_names("bond", bonds)
        keep(bonds={n: self._bond(n, ends) for n, ends in zip(names, bonds.values(), strict=True)})
        self._refuse_repeated_bonds()
        if colours is not None and len(colours) != len(self.kinds):
            raise InputError(f"colours is {shown(colours)}. Give one number for each site.")
        keep(colours=self._greedy_colours() if colours is None else tuple(colours))

    @cached_property
    def _value(self) -> tuple[object, ...]:
        return self.kinds, *self.vectors.flat, *self.offsets.flat, *self.bonds.values()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Cell) and self._value == other._value)

    def __hash__(self) -> int:
        return hash((self.kinds, *self.vectors.flat))

    def __repr__(self) -> str:
        sites, bonds = (shown(", ".join(names), 120) for names in (self.kinds, self.bonds))
        return f"Cell {self.name!r}: {self.dimension} vectors, sites {sites}, bonds {bonds}"

    @property
    def dimension(self) -> int:
        """The number of vectors: 2 for a plane lattice, 1 for a chain, 0 for a network."""
        return len(self.vectors)

    @property
    def handedness(self) -> int:
        """−1 if the second vector lies clockwise of the first, else +1."""
        return -1 if self.dimension == 2 and np.linalg.det(self.vectors) < 0 else 1

    @property
    def is_hexagonal(self) -> bool:
        """Whether there are two vectors of one length, 60° or 120° apart."""
        if self.dimension < 2:
            return False
        (aa, ab), (_, bb) = self.vectors @ self.vectors.T
        return np.allclose([bb, 2 * abs(ab)], aa, rtol=SAME_PLACE)

    @cached_property
    def _kind_numbers(self) -> dict[str, int]:
        return {kind.casefold(): number for number, kind in enumerate(self.kinds)}

    def find_kind(self, kind: object) -> int | None:
        """Look for a kind of site.

        Parameters
        ----------
        kind : str
            Its name, in any letter case.

        Returns
        -------
        int or None
            Its place in `kinds`, or None if it is not there.
        """
        return self._kind_numbers.get(kind.strip().casefold()) if isinstance(kind, str) else None

    def kind_numbers(self, kinds: Iterable[str]) -> list[int]:
        """The numbers of some kinds of site. Unknown ones are refused.

        Parameters
        ----------
        kinds : iterable of str
            Their names.

        Returns
        -------
        list of int
            Their places in `Cell.kinds`, rising.
        """
        found = {self.find_kind(kind) for kind in kinds} if isinstance(kinds, Iterable) else {None}
        if not found or None in found:
            raise InputError(f"kinds is {shown(kinds)}. Choose among {shown(self.kinds, 200)}.")
        return sorted(number for number in found if number is not None)

    def chosen_kinds(self, kinds: Iterable[str]) -> Sequence[str]:
        """Put some kinds of site into the cell's order and spelling.

        Parameters
        ----------
        kinds : iterable of str
            Their names.

        Returns
        -------
        str or tuple of str
            One string if every kind of the cell is a letter, else a tuple.
        """
        every = isinstance(kinds, _EveryKind)
        names = self.kinds if every else tuple(self.kinds[n] for n in self.kind_numbers(kinds))
        return "".join(names) if all(len(k) == 1 and k.isalpha() for k in self.kinds) else names

    def bonds_among(self, kinds: Iterable[str]) -> list[Bond]:
        """The bonds that are left if only some kinds of site are kept.

        Parameters
        ----------
        kinds : iterable of str
            Their names.

        Returns
        -------
        list of Bond
            Those with both ends among `kinds`.
        """
        kept = set(self.kind_numbers(kinds))
        return [b for b in self.bonds.values() if b.source in kept and b.target in kept]

    def as_table(self) -> dict[str, Any]:
        """The `vectors`, `sites` and `bonds` of a design file's [lattice] table."""
        return {
            "vectors": self.vectors.tolist(),
            "sites": dict(zip(self.kinds, self.offsets.tolist(), strict=True)),
            "bonds": {
                name: [self.kinds[b.source], self.kinds[b.target]]
                + ([list(b.cell_shift[: self.dimension])] if self.dimension else [])
                for name, b in self.bonds.items()
            },
        }

    def _bond(self, name: str, ends: Sequence[Any]) -> Bond:
        """The bond that [source, target, cell shift] describes."""
        with located(f"bond {shown(name)}"):
            if isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) not in (2, 3):
                example = [self.kinds[0], self.kinds[-1], [0] * self.dimension]
                raise InputError(
                    f"{shown(ends)} is no bond. Write [source, target, cell shift], as {example}."
                )
            source, target = map(self._end, ends[:2])
            shift = self._shift(ends[2] if ends[2:] else [0] * self.dimension)
            if source == target and not any(shift):
                raise InputError(
                    f"it joins {shown(ends[0])} to itself. Give another target or a cell shift."
                )
        vector = self.offsets[target] - self.offsets[source] + shift @ self.vectors
        cell_shift = (*shift, 0, 0)
        return Bond(
            name,
            source,
            target,
            _plain(vector),
            (cell_shift[0], cell_shift[1]),
            _plain(self.offsets[source]),
            tuple(map(_plain, self.vectors)),
        )

    def _end(self, kind: object) -> int:
        # A table or a TOML file gives the site named 1 as a number.
        number = self.find_kind(str(kind) if isinstance(kind, numbers.Integral) else kind)
        if number is None:
            hint = suggestion(kind, self.kinds) or "Add it to the sites."
            raise InputError(f"unknown site {shown(kind)}. {hint}")
        return number

    def _shift(self, shift: Any) -> list[int]:
        entries = list(shift) if isinstance(shift, Sequence | np.ndarray) else [shift]
        if len(entries) != self.dimension:
            raise InputError(
                f"the cell shift is {shown(shift)}, but the cell has {self.dimension} vector(s). "
                "Give one whole number for each."
            )
        return [whole_number("a cell shift", n, -MAX_CELL_SHIFT, MAX_CELL_SHIFT) for n in entries]

    def _refuse_coinciding_sites(self) -> None:
        if self.dimension:
            apart = self.offsets[:, None] - self.offsets
            apart -= np.round(apart @ np.linalg.pinv(self.vectors)) @ self.vectors
            same = np.argwhere(np.triu(np.linalg.norm(apart, axis=-1) < SAME_PLACE, 1))
        else:
            from scipy.spatial import KDTree

            distances, nearest = map(np.asarray, KDTree(self.offsets).query(self.offsets, 2))
            same = np.sort(nearest[distances[:, 1] < SAME_PLACE], axis=1)
        if len(same):
            first, second = (
                f"{shown(self.kinds[n])} at {_plain(self.offsets[n])}" for n in same[0]
            )
            repeated = " once the cell is repeated" if self.dimension else ""
            raise InputError(f"sites {first} and {second} coincide{repeated}. Move or remove one.")

    def _refuse_repeated_bonds(self) -> None:
        seen: dict[tuple[int, ...], str] = {}
        for name, b in self.bonds.items():
            i, j = b.cell_shift
            ends = min((b.source, b.target, i, j), (b.target, b.source, -i, -j))
            if seen.setdefault(ends, name) != name:
                raise InputError(
                    f"bonds {shown(seen[ends])} and {shown(name)} join the same two sites, "
                    f"{shown(self.kinds[b.source])} and {shown(self.kinds[b.target])}. Keep one: "
                    "a bond acts in both directions."
                )

    def _greedy_colours(self) -> tuple[int, ...]:
        """Greedy colouring in breadth-first order, so that a bipartite cell gets just two."""
        neighbours: list[set[int]] = [set() for _ in self.kinds]
        for bond in self.bonds.values():
            neighbours[bond.source].add(bond.target)
            neighbours[bond.target].add(bond.source)
        colours: dict[int, int] = {}
        for first in range(len(self.kinds)):
            walk = [first]
            for kind in walk:
                if kind not in colours:
                    taken = {colours.get(other) for other in neighbours[kind]}
                    colours[kind] = next(n for n in itertools.count() if n not in taken)
                    walk += sorted(neighbours[kind])
        return tuple(colours[kind] for kind in range(len(self.kinds)))


class _EveryKind(str):
    """Stands for all kinds of any cell, and reads as those of the default cell."""


EVERY_KIND = _EveryKind("ABCD")


def _plain(point: Floats) -> Point:
    x, y = (int(value) if value.is_integer() else value for value in point.tolist())
    return x, y


def _point(what: str, place: Any) -> Point:
    """[x, y] as two numbers. Anything else is refused, with `what` it was meant to be."""
    try:
        x, y = place
        real = not any(isinstance(v, bool) or not isinstance(v, numbers.Real) for v in (x, y))
        if real and abs(x) <= MAX_PITCHES and abs(y) <= MAX_PITCHES:
            return float(x), float(y)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{what} is {shown(place)}. Give [x, y] in pitches, each of size up to {MAX_PITCHES:g}."
    )


def _checked_vectors(vectors: Iterable[ArrayLike]) -> Floats:
    listed = list(itertools.islice(vectors, 3)) if isinstance(vectors, Iterable) else None
    if listed is None or len(listed) > 2:
        raise InputError(f"vectors is {shown(vectors)}. Give a list of two, one or none.")
    points = [_point(f"vector {n}", vector) for n, vector in enumerate(listed, start=1)]
    checked = np.array(points, dtype=float).reshape(-1, 2)
    lengths = np.hypot(*checked.T)
    if (lengths < SAME_PLACE).any():
        raise InputError(f"vector {lengths.argmin() + 1} has no length. Lengthen or remove it.")
    if len(checked) == 2 and abs(np.linalg.det(checked)) < SAME_PLACE * lengths.prod():
        raise InputError(
            f"vectors {_plain(checked[0])} and {_plain(checked[1])} are parallel. Turn one, or "
            "keep only one for a chain."
        )
    return checked


def _refuse_large(sites: object, bonds: object, *, periodic: bool) -> None:
    whole = "a cell" if periodic else "a network"
    for what, entries, limit in (
        ("sites", sites, MAX_CELL_SITES if periodic else MAX_NETWORK_SITES),
        ("bonds", bonds, MAX_CELL_BONDS if periodic else MAX_NETWORK_BONDS),
    ):
        if not isinstance(entries, Mapping):
            raise InputError(f"{what} is {shown(entries)}. Give a table of them by name.")
        if len(entries) > limit:
            raise InputError(
                f"there are {len(entries):,} {what}, but the limit for {whole} is {limit:,}. "
                f"Use fewer{', or a network without vectors' if periodic else ''}."
            )
    if not sites:
        raise InputError("there are no sites. Give at least one, as A = [0, 0].")


def _checked_names(what: str, names: Iterable[object]) -> tuple[str, ...]:
    """The names of sites or bonds, if each is usable and no two differ only in letter case."""
    by_folded: dict[str, str] = {}
    for name in names:
        # A full stop parts an array from its site in a sample, and the keys of a setting.
        if not (
            isinstance(name, str)
            and 0 < len(name) <= MAX_NAME_CHARACTERS
            and name.isprintable()
            and name == name.strip()
            and "." not in name
        ):
            raise InputError(
                f"{shown(name)} cannot name a {what}. Use 1 to {MAX_NAME_CHARACTERS} printable "
                "characters, with no full stop and no space at either end."
            )
        if by_folded.setdefault(name.casefold(), name) != name:
            raise InputError(
                f"{what}s {shown(by_folded[name.casefold()])} and {shown(name)} differ only in "
                "letter case. Rename one."
            )
    return tuple(by_folded.values())
