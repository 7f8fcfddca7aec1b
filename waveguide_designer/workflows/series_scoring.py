"""Comparing each frame of a series with the prediction for its array and its light.

The score is the similarity (Σ√(pq))² of the measured and the predicted shares of the sites. The
frames may be scored against a second design too, the rival.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Progress, stage
from ..design.design import Design
from ..errors import InputError, located
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.tables.frame_table import FrameRow
from ..lab.camera.comparison import Comparison, compare, predicted_in_view
from ..lab.camera.telling_apart import Distinction, distinction
from ..simulation.prediction import Prediction, similarity
from .predicting import predict_launches
from .series_reading import Arrays, Exposure, FrameWarnings


@dataclass(frozen=True, eq=False)
class ComparedFrame:
    """`against` has the other design's predicted shares, on the sites in view."""

    exposure: Exposure
    comparison: Comparison
    against: Floats | None


class Rival:
    """The second design that frames are scored against: for each array, the one that it faces."""

    def __init__(
        self, against: Design | FilePath, own: Arrays, names: Sequence[str], model: str
    ) -> None:
        spelt = {name.casefold(): name for name in own.design.arrays()}
        if isinstance(against, str) and against.casefold() in spelt:
            self.arrays, self.name = own, spelt[against.casefold()]
            self.facing = dict.fromkeys(names, self.name)
        else:
            self.name = against.title if isinstance(against, Design) else Path(against).name
            with opened_design(against) as other, located("against"):
                self.arrays, alone = Arrays(other, model), len(other.arrays()) == 1
                self.facing = {name: other.array_name(None if alone else name) for name in names}
        for name, facing in self.facing.items():
            sites = (each.make_lattice().sites for each in (own.own(name), self.arrays.own(facing)))
            if unshared := set(next(sites)) ^ set(next(sites)):
                raise InputError(
                    f"site {min(unshared)} is in only one of the design and {self.name}. Score the "
                    "frames against a design with the same sites."
                )

    def distinctions(self, frames: Sequence[ComparedFrame]) -> dict[str, Distinction]:
        """The verdict for each array."""
        scores: dict[str, list[tuple[float, ...]]] = {}
        for each in frames:
            own, other = each.comparison, each.against
            between = _similarity(own.predicted, other)
            row = own.similarity, _similarity(own.measurement.intensity, other), between
            scores.setdefault(each.exposure.origin.array, []).append((*row, own.noise_limit))
        return {name: distinction(np.array(rows), self.name) for name, rows in scores.items()}


def _similarity(shares: Floats, against: Floats | None) -> float:
    """A design that sends no light to the sites in view has none in common with a frame."""
    if against is None or not against.any():
        return 0.0
    return similarity(np.nan_to_num(shares), against)


def compared(
    exposures: Sequence[Exposure],
    arrays: Arrays,
    rival: Rival | None,
    model: str,
    said: FrameWarnings,
    progress: Progress,
) -> Iterator[ComparedFrame]:
    """Each array is simulated once, for all the different light of its frames."""
    by_array: dict[str, list[Exposure]] = {}
    for exposure in exposures:
        by_array.setdefault(exposure.origin.array, []).append(exposure)
    for done, (name, own) in enumerate(by_array.items()):
        lights = {each.origin._replace(exposure=None): each.light for each in own}
        numbers = {origin: number for number, origin in enumerate(lights)}
        # Light that differs only in its power has one name, and a model wants each name once.
        launches = [replace(light, name=str(n)) for n, light in enumerate(lights.values())]
        report = stage(progress, done / len(by_array), (done + 1) / len(by_array))
        run = predict_launches(
            arrays.own(name), arrays.paths(name), model, launches, progress=report
        )
        other: Prediction | None = None
        if rival:
            facing = rival.arrays.own(rival.facing[name]), rival.arrays.paths(rival.facing[name])
            other = predict_launches(*facing, model, launches)
        for each in own:
            number = numbers[each.origin._replace(exposure=None)]
            with said.about(each.row), located(each.row.file):
                comparison = replace(compare(each.measurement, run, number), launch=each.light.name)
            against = predicted_in_view(each.measurement, other, number)[0] if other else None
            yield ComparedFrame(each, comparison, against)


def result_rows(
    rows: Sequence[FrameRow],
    frames: dict[int, ComparedFrame],
    problems: dict[int, str],
    arrays: Arrays,
) -> list[dict[str, Any]]:
    """The rows of `series.csv`. A column of the user's never takes the place of a result."""
    figures = {line: _figures(each, arrays) for line, each in frames.items()}
    keys = list(dict.fromkeys(key for own in figures.values() for key in own))
    keys = [k for k in keys if any(own.get(k) is not None for own in figures.values())]
    results = []
    for row in rows:
        own = figures.get(row.line) or {"array": row.array, "launch": row.launch}
        result = {"file": row.file} | {key: own.get(key) for key in keys}
        result |= {"problem": problems.get(row.line)} if problems else {}
        result |= {f"{k} (given)" if k in result else k: v for k, v in row.others.items()}
        results.append(result)
    return results


def _figures(frame: ComparedFrame, arrays: Arrays) -> dict[str, Any]:
    """One frame's row of `series.csv`. None marks a figure that does not apply."""
    origin, comparison = frame.exposure.origin, frame.comparison
    measurement, own = comparison.measurement, arrays.own(origin.array)
    figures: dict[str, Any] = {
        "array": origin.array if len(arrays.design.arrays()) > 1 else None,
        "launch": origin.launch,
        "direction": origin.direction,
        "phase_rad": origin.phase_rad,
        "power_w": frame.exposure.light.power_w,
        "similarity": comparison.similarity,
        "similarity_against": None
        if frame.against is None
        else _similarity(measurement.intensity, frame.against),
        "similarity_at_most": comparison.similarity_at_most
        if measurement.detection_limit
        else None,
        "noise_limit": comparison.noise_limit,
        "detection_limit": measurement.detection_limit or None,
    }
    facet = frame.exposure.facet
    for prefix, shares, transport in (
        ("", measurement.intensity, comparison.measured_transport),
        ("predicted_", comparison.predicted, comparison.predicted_transport),
    ):
        in_view = np.nan_to_num(shares[facet.numbers])
        offsets = facet.places - in_view @ facet.places
        width_pitches = np.sqrt(in_view @ (offsets**2).sum(axis=1))
        figures |= {
            f"{prefix}edge_share": transport.edge_share,
            f"{prefix}displacement_cells": transport.displacement_cells,
            f"{prefix}centre_of_mass_cells": transport.centre_of_mass_cells,
            f"{prefix}width_um": float(width_pitches * own.chip.pitch_um),
        }
        if own.readout or own.launch.phase_scan:
            by_group = shares_by_group(shares, own).items()
            figures |= {f"{prefix}share_{group}": share for group, share in by_group}
    return figures


def shares_by_group(shares: Floats, design: Design) -> dict[str, float]:
    """Shares by site, summed over the design's groups of sites."""
    by_site = dict(zip(design.make_lattice().sites, np.nan_to_num(shares).tolist(), strict=True))
    groups = design.site_groups().items()
    return {group: sum(by_site[site] for site in sites) for group, sites in groups}
