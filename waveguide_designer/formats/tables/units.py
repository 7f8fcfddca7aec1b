"""The units of a table's columns: which a column may have, and how its numbers convert.

Our name for a column ends in its unit, as in `gap_um`. A user's header may state another of the
same kind, as in "Gap (nm)". The tables below give each spelling of a unit its size, relative to the
others of its kind.
"""

import math
import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats


class Unit(NamedTuple):
    """Numbers in this unit are `size` times the unit that others of its `kind` refer to."""

    kind: str
    size: float
    decibels: bool = False

    def convert(self, values: Floats, to: "Unit") -> Floats:
        """`values` in the linear unit `to`, of the same kind."""
        if self == to:
            return values
        with np.errstate(over="ignore"):
            linear = 10 ** (values / 10) if self.decibels else values
            # Sizes are mostly powers of ten, whose ratio should not pick up rounding.
            ratio = float(f"{max(self.size, to.size) / min(self.size, to.size):.15g}")
            return np.asarray(linear * ratio if self.size >= to.size else linear / ratio)


def _units(kind: str, sizes: dict[str, float]) -> dict[str, Unit]:
    return {word: Unit(kind, size) for words, size in sizes.items() for word in words.split()}


def _prefixed(kind: str, symbol: str, prefixes: str) -> dict[str, Unit]:
    # Headers come in any letter case, and nobody sends megawatts through a chip.
    sizes = {"m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
    return _units(kind, {symbol: 1} | {p + symbol: sizes[p] for p in prefixes})


_LENGTHS = _units(
    "length",
    {
        "nm nanometer nanometers nanometre nanometres": 1e-3,
        "um mum micron microns micrometer micrometers micrometre micrometres": 1,
        "mm millimeter millimeters millimetre millimetres": 1e3,
        "cm": 1e4,
        "m": 1e6,
        "inch inches": 25_400,
    },
)
_ANGLES = _units(
    "angle", {"deg degree degrees": 1, "rad radian radians": 180 / math.pi, "mrad": 0.18 / math.pi}
)
_SPEEDS = {
    spelling: Unit("speed", unit.size / seconds)
    for length, unit in _LENGTHS.items()
    for time, seconds in {"s": 1, "sec": 1, "min": 60}.items()
    for spelling in (f"{length}_per_{time}", f"{length}_{time}", f"{length}_{time}_1")
}
_RATES = {
    spelling: Unit("rate", 1 / unit.size)
    for length, unit in _LENGTHS.items()
    for spelling in (f"per_{length}", f"1_per_{length}", f"{length}_1")
}
_ARBITRARY = "a_u au arb arb_u arb_unit arb_units arbitrary arbitrary_units"
_RELATIVE = "1 fraction share ratio rel relative norm normalized normalised"
_FRACTIONS = _units("share", {f"{_RELATIVE} {_ARBITRARY}": 1, "percent pct": 0.01}) | {
    "db": Unit("share", 1, decibels=True)
}
_POWERS = (
    _FRACTIONS
    | _prefixed("power", "w", "munp")
    | {"dbm": Unit("power", 1e-3, decibels=True)}
    | _units("irradiance", {"w_per_cm2": 1, "mw_per_cm2": 1e-3, "uw_per_cm2": 1e-6})
    | _prefixed("voltage", "v", "mu")
    | _prefixed("current", "a", "munp")
    | _units("counts", {"counts count cts adu dn": 1})
    | _units("count rate", {"cps hz counts_per_s": 1, "kcps khz": 1e3})
)
_LOSSES = _units("loss", {"db": 1})
_LOSS_RATES = _units("loss rate", {"db_per_cm": 1, "db_per_mm": 10, "db_per_m": 0.01})
_WITH_SUFFIX = {
    "db_per_cm": _LOSS_RATES,
    "mm_per_s": _SPEEDS,
    "per_mm": _RATES,
    "um": _LENGTHS,
    "mm": _LENGTHS,
    "deg": _ANGLES,
    "rad": _ANGLES,
    "db": _LOSSES,
    # Headers come in any letter case, and a pulse's peak power may be in mW or in MW.
    "w": _units("power", {"w watt watts": 1, "kw": 1e3}),
}
KNOWN_UNITS = frozenset(_POWERS).union(*_WITH_SUFFIX.values())
# What a row of units has under a column that needs none.
NO_UNIT = frozenset(("", "1", "none", "n_per_a", "text", "name", "unit", "units"))


class Quantity(NamedTuple):
    """What a column's name says: its `stem`, its own `unit` if it has one, and the `units` allowed.

    Powers have no unit of their own. Those of one table only have to agree.
    """

    stem: str
    unit: str
    units: dict[str, Unit]

    @property
    def is_power(self) -> bool:
        return self.units is _POWERS


@cache
def quantity_of(name: str) -> Quantity:
    """The quantity in a column such as `gap_um`, `bar_power`, `intensity` or `cross_fraction`."""
    for suffix, units in _WITH_SUFFIX.items():
        if name.endswith(f"_{suffix}"):
            return Quantity(name.removesuffix(f"_{suffix}"), suffix, units)
    if name.endswith(("power", "power_b", "intensity")):
        return Quantity(name, "", _POWERS)
    return Quantity(name, "", _FRACTIONS if name.endswith(("fraction", "fraction_b")) else {})


@lru_cache(maxsize=1024)
def header_key(cell: str) -> str:
    """A header or a unit as a name: "Gap (µm)" and "gap_um" are the same."""
    folded = unicodedata.normalize("NFKC", cell).casefold().replace("μ", "u")
    for sign, word in (("°", " deg "), ("/", " per "), ("%", " percent ")):
        folded = folded.replace(sign, word)
    return re.sub(r"[\W_]+", "_", folded).strip("_")


def units_in_header(cell: str, name: str) -> list[str] | None:
    """The units that a header states for the column `name`, or None if it heads another column."""
    key, quantity = header_key(cell), quantity_of(name)
    for start, stated in ((name, [quantity.unit] if quantity.unit else []), (quantity.stem, [])):
        if key == start:
            return stated
        if key.startswith(f"{start}_"):
            rest = key.removeprefix(f"{start}_").removeprefix("in_")
            # In "gap / mm" the stroke only sets the unit apart.
            if "/" in cell and (rest not in quantity.units or quantity.units is not _RATES):
                rest = rest.removeprefix("per_")
            bracketed = header_key(re.split(r"[(\[]", cell)[0]) == start
            # "power_a" and "site_1" number their columns.
            if bracketed or (rest in KNOWN_UNITS and rest not in ("a", "1")):
                return [*stated, rest]
    return None
