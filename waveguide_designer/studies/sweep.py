"""Scans of one or two settings of a design."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.defaults import DEFAULT_MEASURES
from ..base.display import Displayed, optional_library
from ..base.held_warnings import held_warnings
from ..design.assembly import Array, make_chip
from ..design.design import Design
from ..design.setting_names import setting_path
from ..errors import (
    DesignError,
    DesignWarning,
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
from ..simulation.beyond_laws import self_focusing
from ..simulation.coupled_modes import simulate_layout
from ..simulation.launch import launch_amplitudes
from ..simulation.prediction import Prediction
from ..simulation.readings import edge_transport
from ..topology.analysis import Analysis, analyze
from ..topology.bands import Gap, find_gaps
from .runner import Runner
from .verdict import Figures, layout_model_doubt

MEASURES = ("similarity", "transport", "gaps", "invariants", "output", "spread")
_OF_THE_LIGHT = {"similarity", "transport", "output", "spread"}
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
# The quasienergies whose gaps and invariants are reported, by their labels.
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
    model : {"layout", "ideal"}
        The model that gave the light.
    outputs : dict
        For the measure "output": by launch and site, the name of its entry in `results`.
    """

    settings: dict[str, tuple[Any, ...]]
    results: dict[str, Floats]
    notes: tuple[str, ...]
    model: str = "layout"
    outputs: dict[str, dict[str, str]] = field(default_factory=dict)
    _plotted_by = "plot_sweep"

    def __repr__(self) -> str:
        axes = " × ".join(f"{len(values)} of {name}" for name, values in self.settings.items())
        names = list(self.results)
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        listed = ", ".join(names[:_MOST_NAMED]) or "no results"
        return f"Sweep over {axes} in the {self.model} model: {listed}{more}"

    @property
    def _coordinates(self) -> dict[str, list[Any]]:
        """The values of each setting. Those of one that takes lists or tables stand as text."""
        return {
            name: [*map(str, values)]
            if any(isinstance(value, list | tuple | dict | None) for value in values)
            else list(values)
            for name, values in self.settings.items()
        }

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with an axis for each setting. Names that end in a unit give it."""
        axes = tuple(self.settings)
        coordinates = {name: (name, v, _unit(name)) for name, v in self._coordinates.items()}
        values = {name: (axes, each, _unit(name)) for name, each in self.results.items()}
        notes = np.reshape(self.notes, [*map(len, self.settings.values())])
        return optional_library("xarray").Dataset(values | {"note": (axes, notes, {})}, coordinates)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each point."""
        pandas = optional_library("pandas")
        columns = {name: values.ravel() for name, values in self.results.items()}
        index = pandas.MultiIndex.from_product(
            [*self._coordinates.values()], names=[*self.settings]
        )
        return pandas.DataFrame(columns | {"note": list(self.notes)}, index)


def _unit(name: str) -> dict[str, str]:
    word = "gap_rad" if name.startswith("gap at") else name.split()[0]
    return next(({"units": unit} for end, unit in _UNITS.items() if word.endswith(end)), {})


@dataclass
class _Measured:
    """What one point gives. `outputs` lists the (launch, site) of each value of "output"."""

    values: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    outputs: list[tuple[str, str]] = field(default_factory=list)
    # A reason not to trust the layout model at this point.
    doubt: str = ""


@dataclass(frozen=True)
class _Point:
    """Called with the settings as JSON, it measures that design."""

    design: Design
    measures: tuple[str, ...]
    model: str
    _last: list[tuple[Design, Array, str]] = field(default_factory=list)

    def __call__(self, key: str) -> dict[str, Any]:
        settings, found = json.loads(key), _Measured()
        wavelength_um = settings.pop(_WAVELENGTH, None)
        design = self.design.with_settings(settings)
        # A worker's warnings would reach nobody, so they go into the point's note.
        with held_warnings() as warned:
            needs_light = _OF_THE_LIGHT.intersection(self.measures)
            if needs_light and (run := self._light(design, wavelength_um, found)):
                _add_measures_of_light(run, self.measures, found)
            self._add_bands(design, found)
        found.notes += map(str, warned)
        return {
            "values": found.values,
            "note": " ".join(found.notes),
            "doubt": found.doubt,
            "outputs": found.outputs,
        }

    def _add_bands(self, design: Design, found: _Measured) -> None:
        try:
            if "invariants" in self.measures:
                protocol, lattice = design.make_protocol(), design.make_lattice()
                analysis = analyze(protocol, design.make_symmetries(), lattice=lattice)
                _add_invariants(analysis, found.values, found.notes)
            if "gaps" in self.measures:
                found.values |= _widths(find_gaps(design.make_protocol()))
        except DesignError as refusal:
            found.notes.append(str(refusal))

    def _drawn(self, design: Design) -> tuple[Array, str]:
        """The chip, and any doubt about it. Points that differ only in their light share it."""
        if not self._last or self._last[0][0] != design:
            # What routing warns of is the doubt, and would reach only the first of such points.
            with warnings.catch_warnings(action="ignore", category=DesignWarning):
                (array,) = make_chip(design, limit_length=False).arrays.values()
                self._last[:] = [(design, array, layout_model_doubt(array))]
        return self._last[0][1:]

    def _light(
        self, design: Design, wavelength_um: float | None, found: _Measured
    ) -> Prediction | None:
        """Run the model, and add the similarity. If it cannot be run, add the reason."""
        glass = process_at_wavelength(design.process, wavelength_um or design.process.wavelength_um)
        if collapse := self_focusing([design.launch.power_w], glass):
            found.notes.append(collapse)
            return None
        if self.model == "ideal":
            return design.simulate_ideal(record="final")
        try:
            array, found.doubt = self._drawn(design.linear())
        except FabricationError as refusal:
            found.notes.append(str(refusal))
            return None
        layout = array.layout
        if layout.length_mm > design.process.max_length_mm:
            found.notes.append("The chip is longer than the process allows.")
        ideal = design.simulate_ideal(record="final") if array.has_target else None
        launches = ideal.inputs if ideal else design.make_launches(layout)
        run = simulate_layout(layout, glass, launches, record="final")
        if "similarity" in self.measures and ideal:
            found.values["similarity"] = Figures.of(ideal, run).lowest[0]
            found.values["length_mm"] = layout.length_mm
        elif "similarity" in self.measures:
            found.notes.append("These paths have no ideal model, and so no similarity.")
        return run


def _output_name(launch: str, site: str) -> str:
    return f"{launch} to {site}"


def _add_measures_of_light(run: Prediction, measures: Sequence[str], found: _Measured) -> None:
    """Add the values of "transport", "output" and "spread" for each launch."""
    values = found.values
    if "transport" in measures:
        for launch in run.launches:
            transport = edge_transport(run, launch)
            values[f"edge_share {launch}"] = transport.edge_share
            values[f"displacement_cells {launch}"] = transport.displacement_cells
            values[f"centre_of_mass_cells {launch}"] = transport.centre_of_mass_cells
    if "output" in measures:
        for launch in run.launches:
            for site, share in run.output(launch).items():
                values[_output_name(launch, site)] = share
                found.outputs.append((launch, site))
    if "spread" in measures:
        starts = abs(launch_amplitudes(run.inputs, run.geometry, times=1)[1]) ** 2
        for launch, start, end in zip(run.launches, starts, run.intensity[:, -1], strict=True):
            lit = start > _LAUNCHED * start.max()
            values[f"share_at_launch {launch}"] = float(end[lit].sum() / end.sum())
            values[f"participation_sites {launch}"] = float(end.sum() ** 2 / np.sum(end**2))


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
        setting_path(name): tuple(
            v.tolist() if isinstance(v, np.generic | np.ndarray) else v for v in values
        )
        for name, values in settings.items()
    }
    if _POWER in axes and measures is DEFAULT_MEASURES:
        chosen += ("spread",)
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
    by_launch: dict[str, dict[str, str]] = {}
    for launch, site in (pair for point in points for pair in point["outputs"]):
        by_launch.setdefault(launch, {})[site] = _output_name(launch, site)
    return Sweep(axes, results, tuple(point["note"] for point in points), model, by_launch)
