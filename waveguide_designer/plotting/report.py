"""The design report: one HTML file that opens offline."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from ..chip.layout import Layout
from ..chip.rules import RuleCheck
from ..design.assembly import Array, Chip
from ..formats.atomic import FilePath, write_text
from ..simulation.prediction import Prediction, similarity_by_launch
from ..topology.analysis import Analysis
from ..version import __version__
from .canvas import site_colour
from .paths import thinned_paths

# Budgets for the whole report, shared among its arrays. They keep it under 20 MB.
_MOST_PATHS, _MOST_PATH_POINTS = 300, 120_000
_MOST_FACET_VALUES = 400_000
_MOST_FACET_SITES = 600
_MOST_SCHEDULE_ROWS = 3000
_MOST_VIOLATIONS = 50
_MOST_DESIGN_CHARACTERS = 200_000


@dataclass(frozen=True, eq=False)
class ArrayReport:
    """What the report says of one array. `analysis` is the reason where there is none."""

    array: Array
    ideal: Prediction
    drawn: Prediction
    along_z: Prediction
    analysis: Analysis | str

    @property
    def similarity(self) -> dict[str, float]:
        values = similarity_by_launch(self.ideal, self.drawn).tolist()
        return dict(zip(self.ideal.launches, values, strict=True))


def write_report(
    chip: Chip,
    check: RuleCheck,
    arrays: Mapping[str, ArrayReport],
    writing_time_s: float,
    path: FilePath,
) -> None:
    """Write `report.html`. All of the user's text is escaped."""
    environment = Environment(
        loader=PackageLoader(__package__, "templates"), autoescape=True, undefined=StrictUndefined
    )
    page = environment.get_template("report.html").render(
        design=chip.design,
        design_text=tomli_w.dumps(chip.design.resolved())[:_MOST_DESIGN_CHARACTERS],
        version=__version__,
        waveguides=len(chip.layout),
        check=check,
        violations=check.violations[:_MOST_VIOLATIONS],
        writing_minutes=writing_time_s / 60,
        arrays={name: _array_section(report, len(arrays)) for name, report in arrays.items()},
        paths=_path_traces(chip.layout),
        plotly=Markup(get_plotlyjs()),
    )
    write_text(path, page)


def _array_section(report: ArrayReport, arrays: int) -> dict[str, Any]:
    route = report.array.route
    repeats = route.schedule.signs == "periodic"
    rows = [
        (step.scheduled, group, step.couplers.get(group), step.plan.length_um / 1000)
        for step in route.steps
        if not repeats or step.scheduled.period == 1
        for group in step.scheduled.groups
    ]
    return {
        "design": report.array.design,
        "similarity": dict(list(report.similarity.items())[:20]),
        "analysis": report.analysis,
        "schedule": rows[: _MOST_SCHEDULE_ROWS // arrays],
        "schedule_rows": len(rows),
        "repeats": repeats,
        "facet": _facet_frames(report.along_z, report.array.layout, _MOST_FACET_VALUES // arrays),
    }


def _facet_frames(prediction: Prediction, layout: Layout, budget: int) -> dict[str, Any]:
    """Positions and intensities of the brightest sites at each recorded z."""
    launches, times, _ = prediction.intensity.shape
    frames = np.unique(
        np.linspace(0, times - 1, min(times, 200, budget // 100)).round().astype(int)
    )
    count = min(_MOST_FACET_SITES, max(budget // (len(frames) * (launches + 2)), 1))
    sites = np.sort(np.argsort(-prediction.intensity.max(axis=(0, 1)), kind="stable")[:count])
    z_um = layout.z_at(prediction.times[frames])
    positions = np.array([layout.path(number).position_at(z_um) for number in sites.tolist()])
    return {
        "launches": prediction.launches,
        "sites": [layout.sites[number] for number in sites],
        "all_sites": len(layout),
        "z_mm": (z_um / 1000).round(2).tolist(),
        "periods": prediction.times[frames].round(2).tolist(),
        "positions": positions.swapaxes(0, 1).round(1).tolist(),
        "intensity": prediction.intensity[:, frames][..., sites].round(5).tolist(),
    }


def _path_traces(layout: Layout) -> dict[str, Any]:
    paths = thinned_paths(layout, _MOST_PATHS, _MOST_PATH_POINTS)
    lines: dict[str, list[list[float | None]]] = {}
    for site, points in paths.items():
        axes = lines.setdefault(site_colour(site), [[], [], []])
        for axis, values in zip(axes, points.round(2).tolist(), strict=True):
            axis += [*values, None]
    return {"shown": len(paths), "lines": lines}
