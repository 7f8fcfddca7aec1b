"""Scans of one or two settings of a design."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.defaults import DEFAULT_MEASURES
from ..base.display import Displayed, optional_library
from ..design.assembly import Array, make_chip
from ..design.design import Design
from ..design.setting_names import setting_path
from ..errors import (
    DesignError,
    FabricationError,
    InputError,
    located,
    number_between,
    one_of,
    shown,
    warn,
)
from ..optics.derive import process_at_wavelength
from ..optics.modes import core_of
from ..simulation.coupled_modes import simulate_layout
from ..simulation.launch import launch_amplitudes
from ..simulation.readings import edge_transport
from ..topology.analysis import Analysis, analyze
from ..topology.bands import Gap, find_gaps
from .runner import Runner
from .verdict import Figures, layout_model_doubt

MEASURES = ("similarity", "transport", "gaps", "invariants", "output", "spread")
MAX_POINTS = 10_000
# A column for each site would swamp the table of a large lattice.
_MOST_OUTPUTS = 200
_WAVELENGTH, _POWER = "process.wavelength_um", "launch.power_w"
# A site counts as launched with this share of the brightest one's light: out to a beam's waist.
_LAUNCHED = math.exp(-2)
_MOST_NAMED = 6
_UNITS = {
    "_per_mm_per_w": "1/(mm W)",
    "_per_mm": "1/mm",
    "_mm_per_s": "mm/s",
    "_mm": "mm",
    "_um": "µm",
    "_w": "W",
    "_deg": "degree",
    "_rad": "rad",
    "_cells": "cells",
}
_CENTRES = {"0": 0.0, "pi": math.pi}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """Results over a grid of settings.

    Attributes
    ----------
    settings : dict of str to tuple
        The values of each setting, by its full name.
    results : dict of str to array
        With one axis for each setting, and NaN where a value is undefined.
    notes : tuple of str
        Point by point in the same order, why a chip or an invariant was refused.
    """

    settings: dict[str, tuple[Any, ...]]
    results: dict[str, Floats]
    notes: tuple[str, ...]
    _plotted_by = "plot_sweep"

    def __repr__(self) -> str:
        axes = " × ".join(f"{len(values)} of {name}" for name, values in self.settings.items())
        names = list(self.results)
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return f"Sweep over {axes}: {', '.join(names[:_MOST_NAMED]) or 'no results'}{more}"

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with an axis for each setting. Names that end in a unit give it."""
        axes = tuple(self.settings)
        coordinates = {name: (name, list(v), _unit(name)) for name, v in self.settings.items()}
        values = {name: (axes, each, _unit(name)) for name, each in self.results.items()}
        notes = np.reshape(self.notes, [*map(len, self.settings.values())])
        return optional_library("xarray").Dataset(values | {"note": (axes, notes, {})}, coordinates)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each point."""
        pandas, columns = (
            optional_library("pandas"),
            {n: v.ravel() for n, v in self.results.items()},
        )
        index = pandas.MultiIndex.from_product([*self.settings.values()], names=[*self.settings])
        return pandas.DataFrame(columns | {"note": list(self.notes)}, index)


def _unit(name: str) -> dict[str, str]:
    word = "gap_rad" if name.startswith("gap at") else name.split()[0]
    return next(({"units": unit} for end, unit in _UNITS.items() if word.endswith(end)), {})


@dataclass(frozen=True)
class _Point:
    """Called with the settings as JSON, it measures that design."""

    design: Design
    measures: tuple[str, ...]
    model: str
    _last: list[tuple[Design, Array, str]] = field(default_factory=list)

    def __call__(self, key: str) -> dict[str, Any]:
        settings = json.loads(key)
        wavelength_um = settings.pop(_WAVELENGTH, None)
        design = self.design.with_settings(settings)
        values: dict[str, float] = {}
        notes: list[str] = []
        doubt = ""
        if {"similarity", "transport", "output", "spread"} & set(self.measures):
            doubt = self._light(design, wavelength_um, values, notes)
        try:
            if "invariants" in self.measures:
                protocol, lattice = design.make_protocol(), design.make_lattice()
                _add_invariants(
                    analyze(protocol, design.make_symmetries(), lattice=lattice), values, notes
                )
            if "gaps" in self.measures:
                values |= _widths(find_gaps(design.make_protocol()))
        except DesignError as refusal:
            notes.append(str(refusal))
        return {"values": values, "note": " ".join(notes), "doubt": doubt}

    def _drawn(self, design: Design) -> tuple[Array, str]:
        """Points that differ only in their light share a chip."""
        if not self._last or self._last[0][0] != design:
            (array,) = make_chip(design, limit_length=False).arrays.values()
            self._last[:] = [(design, array, layout_model_doubt(array))]
        return self._last[0][1:]

    def _light(
        self,
        design: Design,
        wavelength_um: float | None,
        values: dict[str, float],
        notes: list[str],
    ) -> str:
        """Add the measures of the light, and return any reason to doubt them."""
        doubt = ""
        if self.model == "ideal":
            seen = design.simulate_ideal(record="final")
        else:
            try:
                array, doubt = self._drawn(design.linear())
            except FabricationError as refusal:
                notes.append(str(refusal))
                return doubt
            layout = array.layout
            ideal = design.simulate_ideal(record="final") if array.has_target else None
            launches = ideal.inputs if ideal else design.make_launches(layout)
            if layout.length_mm > design.process.max_length_mm:
                notes.append("The chip is longer than the process allows.")
            lit = process_at_wavelength(
                design.process, wavelength_um or design.process.wavelength_um
            )
            seen = simulate_layout(layout, lit, launches, record="final")
            if "similarity" in self.measures and ideal is None:
                notes.append("These paths have no ideal model, and so no similarity.")
            elif "similarity" in self.measures and ideal:
                values |= {
                    "similarity": Figures.of(ideal, seen).lowest[0],
                    "length_mm": layout.length_mm,
                }
        for launch in seen.launches if "transport" in self.measures else ():
            transport = edge_transport(seen, launch)
            values[f"edge_share {launch}"] = transport.edge_share
            values[f"displacement_cells {launch}"] = transport.displacement_cells
            values[f"centre_of_mass_cells {launch}"] = transport.centre_of_mass_cells
        for launch in seen.launches if "output" in self.measures else ():
            values |= {f"{launch} to {site}": v for site, v in seen.output(launch).items()}
        if "spread" in self.measures:
            starts = abs(launch_amplitudes(seen.inputs, seen.geometry, times=1)[1]) ** 2
            for launch, start, end in zip(
                seen.launches, starts, seen.intensity[:, -1], strict=True
            ):
                lit = start > _LAUNCHED * start.max()
                values[f"share_at_launch {launch}"] = float(end[lit].sum() / end.sum())
                values[f"participation_sites {launch}"] = float(end.sum() ** 2 / np.sum(end**2))
        return doubt


def _add_invariants(analysis: Analysis, values: dict[str, float], notes: list[str]) -> None:
    """Those of the gaps at 0 and π, and on a chain the Zak phase of the bands below each."""
    is_chain = analysis.protocol.cell.dimension == 1
    of_gaps = {g.upper: f for g, f in analysis.band_groups.items()} if is_chain else analysis.gaps
    for (label, centre), (gap, findings) in product(_CENTRES.items(), of_gaps.items()):
        if gap.contains(centre):
            found = (each for invariants in findings.invariants.values() for each in invariants)
            values |= {f"{each.name} at {label}": each.value for each in found}
            if is_chain:
                values[f"end_states at {label}"] = sum(s.gap == gap for s in analysis.end_states)
    notes += [reason for findings in of_gaps.values() for reason in findings.refusals.values()]


def _widths(gaps: Iterable[Gap]) -> dict[str, float]:
    return {
        f"gap at {label}": max((gap.width for gap in gaps if gap.contains(centre)), default=0.0)
        for label, centre in _CENTRES.items()
    }


def sweep(
    design: Design,
    settings: Mapping[str, Iterable[Any]],
    measures: Sequence[str] = DEFAULT_MEASURES,
    *,
    model: str = "layout",
    runner: Runner | None = None,
) -> Sweep:
    """Measure `design` over a grid of one or two settings.

    Each point gets a chip drawn for it, except that "wavelength_um" and "power_w" change only the
    light.

    Parameters
    ----------
    design : Design
    settings : mapping of str to values
        Named as in `Design.with_settings`, such as "delta" or "array.helix.radius_um".
    measures : sequence of str
        "similarity" to the ideal model, edge "transport", the share of the light at each site of
        the "output", the "gaps" at 0 and π in radians per period, and their "invariants".
        "spread" gives the share that is still at the launch and the number of sites that the light
        covers. A sweep over "power_w" adds it to the default measures.
    model : {"layout", "ideal"}
        For the light. The ideal model draws no chip.
    runner : Runner, optional
        Where the points are computed.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> design = wd.Design(protocol={"preset": "five-step-square"})
    >>> scan = wd.sweep(design, {"J": ["pi/2", "Jp"]}, ["invariants"], runner=wd.Runner(1))
    >>> scan.results["W3 at pi"]
    array([0., 1.])
    """
    chosen = tuple(
        one_of("measure", m, MEASURES)
        for m in ([measures] if isinstance(measures, str) else measures)
    )
    model = one_of("model", model, ("ideal", "layout"))
    axes = {
        setting_path(name): tuple(v.item() if isinstance(v, np.generic) else v for v in values)
        for name, values in settings.items()
    }
    chosen += ("spread",) * (_POWER in axes and measures is DEFAULT_MEASURES)
    if measures is DEFAULT_MEASURES and not design.has_lattice:
        # Paths of the user's own have neither an ideal model nor an edge.
        chosen = ("spread",)
    shape = tuple(map(len, axes.values()))
    if (
        len(axes) not in (1, 2)
        or len(axes) < len(settings)
        or not 0 < math.prod(shape) <= MAX_POINTS
    ):
        raise InputError(
            f"the sweep has shape {shape}. Scan one or two different settings, "
            f"over 1 to {MAX_POINTS:,} points."
        )
    if not chosen or (model == "ideal" and ("similarity" in chosen or _WAVELENGTH in axes)):
        raise InputError("give a measure. Similarity and wavelength need the layout model.")
    design = design.replace(
        sample=None, disorder=design.disorder and design.disorder.replace(realisations=1)
    )
    outputs = len(design.make_launches()) * len(design.make_lattice())
    if "output" in chosen and outputs > _MOST_OUTPUTS:
        raise InputError(
            f"the measure output would give {outputs:,} results, but the limit is {_MOST_OUTPUTS}. "
            "Use fewer launches or sites, or the measure transport."
        )
    for path, values in axes.items():
        for value in values:
            with located(f"{path} = {shown(value)}"):
                if path == _WAVELENGTH:
                    core_of(design.process)
                    number_between("the wavelength in µm", value, 0.1, 20)
                else:
                    design.with_settings({path: value})
    keys = [
        json.dumps(dict(zip(axes, point, strict=True)), default=str)
        for point in product(*axes.values())
    ]
    points = (runner or Runner()).run(
        _Point(design, chosen, model), keys, (design, chosen, model), 1
    )
    if doubts := [point["doubt"] for point in points if point.get("doubt")]:
        warn(
            f"the layout model is in doubt at {len(doubts)} of {len(points)} points, so check your "
            f"choice with `build --verify`. At the first, {doubts[0]}"
        )
    names = dict.fromkeys(name for point in points for name in point["values"])
    # Over the power, how the light gathers is the curve that is wanted first.
    first = sorted(names, key=lambda name: _POWER not in axes or "share_at_launch" not in name)
    results = {
        name: np.array(
            [point["values"].get(name, np.nan) for point in points], dtype=float
        ).reshape(shape)
        for name in first
    }
    return Sweep(axes, results, tuple(point["note"] for point in points))
