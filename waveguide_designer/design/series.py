"""The arrays of a sample: those that it lists, their series, and their realisations."""

import math
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from itertools import product
from typing import TYPE_CHECKING, Any

from ..errors import InputError, located, whole_number
from .sample_table import SampleTable
from .setting_names import merged_settings, setting_path

if TYPE_CHECKING:
    from .design import Design

MAX_ARRAYS = 100
_LONGEST_VALUE_SHOWN = 24


def arrays_of(design: "Design", sample: SampleTable) -> list[dict[str, "Design"]]:
    """Each array's design by name, with the realisations of one disorder in one group."""
    # One realisation, so that the plain design implies no sample of its own.
    single = design.disorder and design.disorder.replace(realisations=1)
    plain = design.replace(sample=None, disorder=single)
    copies = design.disorder.realisations if design.disorder else 1
    groups: list[dict[str, Design]] = []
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


def _series(design: "Design", sample: SampleTable) -> dict[str, tuple[Any, ...]]:
    series = {setting_path(name): values for name, values in sample.series.items()}
    _refuse_process(series)
    if "disorder.realisations" in series:
        raise InputError("a series cannot set disorder.realisations. Set it under [disorder].")
    if sample.cutback:
        key, values = _cut_back(design, sample.cutback)
        if key in series:
            raise InputError("cutback and series both set the periods. Keep one.")
        series[key] = values
    if sample.bracket:
        if "chip.coupling_factor" in series:
            raise InputError("bracket and series both set chip.coupling_factor. Keep one.")
        centre = design.chip.coupling_factor or 1
        series["chip.coupling_factor"] = tuple(
            round(centre * factor, 4) for factor in sample.bracket_factors
        )
    return series


def _cut_back(design: "Design", periods: tuple[int, ...]) -> tuple[str, tuple[Any, ...]]:
    """The setting that gives these numbers of periods, and its values."""
    if design.array is None:
        return "chip.periods", periods
    array = design._nominal_array
    if array.motion is None or array.rates_change:
        raise InputError(
            "cutback counts periods of a helix or sway with constant rates. For this array, "
            "use series = { length_mm = [20, 40, 60] }."
        )
    return "array.length_mm", tuple(count * array.period_mm for count in periods)


def _varied(
    base: "Design", series: Mapping[str, tuple[Any, ...]], copies: int
) -> Iterator[list["Design"]]:
    for choice in product(*(enumerate(values, start=1) for values in series.values())):
        chosen = dict(zip(series, choice, strict=True))
        design = base.with_settings({path: value for path, (_, value) in chosen.items()})
        words = [_label(path, *value) for path, value in chosen.items()]
        if copies == 1:
            yield [design.replace(name=" ".join(words)[:200] or base.name)]
        elif disorder := design.disorder:
            yield [
                design.replace(
                    name=" ".join([*words, f"realisation={number}"])[:200],
                    disorder=disorder.replace(realisation=number),
                )
                for number in range(disorder.realisation, disorder.realisation + copies)
            ]
        else:
            raise InputError("realisations need a disorder. Add [disorder].")


def _label(path: str, number: int, value: object) -> str:
    """Short enough to engrave: a long value goes by its number in the series."""
    key = path.rpartition(".")[2]
    long = isinstance(value, dict | list) and len(str(value)) > _LONGEST_VALUE_SHOWN
    return f"{key} #{number}" if long else f"{key}={value}"


def control_of(design: "Design") -> "Design":
    cell = design.make_lattice().cell

    def by_kind(values: Mapping[str, Any] | None) -> dict[str, Any]:
        return {k: v for k, v in (values or {}).items() if cell.find_kind(k) is not None}

    protocol, array = design.protocol, design.array
    if protocol:
        steps = protocol.steps and [
            step.replace(potentials=by_kind(step.potentials), losses=None, pair_couplings=None)
            for step in protocol.steps
        ]
        potentials = by_kind(protocol.potentials) or None
        protocol = protocol.replace(steps=steps, potentials=potentials, losses=None)
    if array:
        detunings = by_kind(array.detunings_per_mm)
        array = array.replace(
            detunings_per_mm=detunings, losses_per_mm=None, pair_couplings_per_mm=None
        )
    cleared: dict[str, Any] = {
        "name": "",
        "launch": {},
        "ports": None,
        "disorder": None,
        "sample": None,
    }
    lattice = design.lattice.replace(missing=())
    return design.replace(protocol=protocol, array=array, lattice=lattice, **cleared)
