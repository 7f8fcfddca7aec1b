"""The arrays of a sample: those that it lists, their series, and their realisations.

A sample may list arrays by name, each with its own settings. Every one of them is repeated for each
combination of the `series` (lists of values by setting), the `cutback` (numbers of periods) and the
`bracket` (copies drawn for a weaker and a stronger coupling). Each of those is repeated for each
realisation, that is, each random draw of the design's disorder.
"""

import math
import typing
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from itertools import product
from pathlib import Path
from typing import Any, Self, TypeVar

from ..errors import InputError, located, whole_number
from ..model.array import WaveguideArray
from ..model.disorder import DesignedDisorder
from .array_table import ArrayTable
from .sample_table import SampleTable
from .setting_names import merged_settings, setting_path
from .tables import ChipTable

MAX_ARRAYS = 100
_LONGEST_VALUE_SHOWN = 24


class _Design(typing.Protocol):
    """What a series needs of a `Design`, which is built on this module."""

    name: str
    array: ArrayTable | None
    chip: ChipTable
    disorder: DesignedDisorder | None

    @property
    def _nominal_array(self) -> WaveguideArray: ...
    def replace(self, /, **changes: object) -> Self: ...
    def with_settings(self, settings: Mapping[str, object]) -> Self: ...
    def _realisation(self, number: int, name: str) -> Self: ...


_D = TypeVar("_D", bound=_Design)


def arrays_of(design: _D, sample: SampleTable) -> list[dict[str, _D]]:
    """Each array's design by name, with the realisations of one disorder in one group."""
    # One realisation, so that the plain design implies no sample of its own.
    single = design.disorder.replace(realisations=1) if design.disorder else None
    plain = design.replace(sample=None, disorder=single)
    copies = design.disorder.realisations if design.disorder else 1
    groups: list[dict[str, _D]] = []
    for entry in sample.arrays or ({},):
        name = entry.get("name")
        with located(f"arrays {name}") if name else nullcontext():
            settings = merged_settings(plain, {k: v for k, v in entry.items() if k != "name"})
            own_copies = settings.pop("disorder.realisations", copies)
            _refuse_process(settings)
            base = plain.with_settings(settings) if settings else plain
            own_copies = whole_number("disorder.realisations", own_copies, 1, MAX_ARRAYS)
            series = _series(base, sample)
            if both := series.keys() & settings.keys():
                raise InputError(f"{both.pop()} is set here and for the whole sample. Keep one.")
            count = math.prod(map(len, series.values())) * own_copies
            if (total := sum(map(len, groups)) + count) > MAX_ARRAYS:
                raise InputError(
                    f"that makes {total} arrays, but the limit is {MAX_ARRAYS}. Use fewer."
                )
            numbered = (f"{name}-{n}" if name else f"array{n}" for n in range(1, count + 1))
            keys = iter([name]) if name and count == 1 else numbered
            groups += [{next(keys): one for one in g} for g in _varied(base, series, own_copies)]
    if len({key.casefold() for group in groups for key in group}) < sum(map(len, groups)):
        raise InputError("two arrays have the same name. Give each its own.")
    return groups


def _refuse_process(settings: Mapping[str, object]) -> None:
    if any(path.startswith("process.") for path in settings):
        raise InputError("one sample has one process. Vary the protocol, lattice or chip.")


def _series(design: _Design, sample: SampleTable) -> dict[str, tuple[Any, ...]]:
    """The values of each setting that `series`, `cutback` and `bracket` vary, by its full name."""
    series = {setting_path(name): values for name, values in sample.series.items()}
    _refuse_process(series)
    if "disorder.realisations" in series:
        raise InputError("a series cannot set disorder.realisations. Set it under [disorder].")
    if sample.cutback:
        key, values = _cut_back(design, sample.cutback)
        if key in series:
            raise InputError(f"cutback and series both set the periods, by {key}. Keep one.")
        series[key] = values
    if sample.bracket:
        if "chip.coupling_factor" in series:
            raise InputError("bracket and series both set chip.coupling_factor. Keep one.")
        centre = design.chip.coupling_factor or 1
        series["chip.coupling_factor"] = tuple(
            round(centre * factor, 4) for factor in sample.bracket_factors
        )
    return series


def _cut_back(design: _Design, periods: tuple[int, ...]) -> tuple[str, tuple[Any, ...]]:
    """The setting that gives these numbers of periods, and its values."""
    if own := design.chip.layout_file:
        ends_um = own.layout.period_bounds_um - own.layout.period_bounds_um[0]
        ends_mm = ends_um[1:] / 1000
    elif design.array is None:
        return "chip.periods", periods
    else:
        array = design._nominal_array
        if array.motion and not array.rates_change:
            # Such an array is the same in every period, so it may also be made longer.
            return "array.length_mm", tuple(count * array.period_mm for count in periods)
        ends_mm = array.period_bounds_mm[1:]
    if max(periods) > len(ends_mm):
        cuts = ", ".join(f"{ends_mm[-1] * share:g}" for share in (0.25, 0.5, 1))
        raise InputError(
            f"cutback counts periods of a helix, a sway or a cycle, and this chip has only "
            f"{len(ends_mm)}. To cut it at any z, use series = {{ cut_mm = [{cuts}] }}."
        )
    return "chip.cut_mm", tuple(round(float(ends_mm[count - 1]), 6) for count in periods)


def _varied(base: _D, series: Mapping[str, tuple[Any, ...]], copies: int) -> Iterator[list[_D]]:
    """For each combination of the series' values, its design in each realisation."""
    for choice in product(*(enumerate(values, start=1) for values in series.values())):
        chosen = dict(zip(series, choice, strict=True))
        design = base.with_settings({path: value for path, (_, value) in chosen.items()})
        words = [_label(path, *value) for path, value in chosen.items()]
        if copies == 1:
            yield [design.replace(name=" ".join(words)[:200] or base.name)]
        elif disorder := design.disorder:
            yield [
                design._realisation(number, " ".join([*words, f"realisation={number}"])[:200])
                for number in range(disorder.realisation, disorder.realisation + copies)
            ]
        else:
            raise InputError("realisations need a disorder. Add [disorder].")


def _label(path: str, number: int, value: object) -> str:
    """Short enough to engrave: a long value goes by its number in the series."""
    key = path.rpartition(".")[2]
    if key == "layout_file" and isinstance(value, str):
        value = Path(value).name
    long = isinstance(value, dict | list) and len(str(value)) > _LONGEST_VALUE_SHOWN
    return f"{key} #{number}" if long else f"{key}={value}"
