"""The design report: one HTML file that opens offline."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from numpy.typing import ArrayLike
from plotly.offline import get_plotlyjs

from ..base.arrays import Floats
from ..design.assembly import Chip
from ..formats.atomic import FilePath, write_text
from ..formats.machines.writing_time import writing_time_of
from ..lab.camera.registration import spacing_of
from ..lab.fitting.parameters import UNEVEN, Parameter
from ..layout.layout import Layout
from ..layout.rules import RuleCheck
from ..routing.route import route_summary
from ..routing.stepwise import Route
from ..simulation.prediction import Prediction
from ..studies.array_names import differences, labels_of
from ..studies.assessing import ArrayReport, findings_of
from ..studies.budget import LARGEST, Allowance
from ..studies.quick_yield import YieldEstimate
from ..topology.analysis import Analysis
from ..version import __version__
from .thinning import paths_to_draw

# Budgets for the whole report, shared among its arrays. They keep it under 20 MB.
_MOST_PATHS, _MOST_PATH_POINTS = 300, 40_000
_MOST_FACET_VALUES = 400_000
_MOST_FACET_SITES = 600
_MOST_ROWS = 3000
_MOST_VIOLATIONS = 50
_MOST_LAUNCHES_LISTED = 8
_MOST_DESIGN_CHARACTERS = 200_000
# A site is marked as launched if it starts with this share of the brightest one's light.
_MARKED = 0.3
# The frame of templates/budget.html.
_CENTRE, _HALF_WIDTH, _TOP, _HEIGHT = 128, 94, 8, 130
# The similarity at the bottom of that frame.
_LOWEST = 0.8


def write_report(
    chip: Chip,
    check: RuleCheck,
    arrays: Mapping[str, ArrayReport],
    writing_time_s: float,
    path: FilePath,
    yields: Mapping[str, YieldEstimate],
    mean_folders: Sequence[str],
) -> None:
    """Write `report.html`. All of the user's text is escaped."""
    verdicts = {name: report.verdict for name, report in arrays.items()}
    environment = Environment(
        loader=PackageLoader(__package__, "templates"), autoescape=True, undefined=StrictUndefined
    )
    # Spaces after commas would make the numbers a fifth longer.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template("report.html").generate(
        design=chip.design,
        design_text=tomli_w.dumps(chip.design.resolved())[:_MOST_DESIGN_CHARACTERS],
        version=__version__,
        waveguides=len(chip.layout),
        check=check,
        violations=check.violations[:_MOST_VIOLATIONS],
        writing_time=writing_time_of(chip, writing_time_s),
        verdicts=verdicts,
        most_launches=_MOST_LAUNCHES_LISTED,
        yields=yields,
        findings=findings_of(arrays, labels_of(chip.design)),
        differences=differences(chip.design),
        mean_folders=mean_folders,
        budgets={
            name: [_budget_panel(UNEVEN[key], each) for key, each in verdict.budget.items()]
            for name, verdict in verdicts.items()
        },
        rests_on=max(verdicts.values(), key=lambda verdict: verdict.wave is not None).rests_on,
        arrays={name: _array_section(report, len(arrays)) for name, report in arrays.items()},
        paths=_path_traces(chip.layout),
        plotly=Markup(get_plotlyjs()),
    )
    write_text(path, page)


def _array_section(report: ArrayReport, arrays: int) -> dict[str, Any]:
    """What the template shows of one of so many `arrays`."""
    route, analysis, most_rows = report.array.route, report.analysis, _MOST_ROWS // arrays
    checks = list(analysis.checks.values()) if isinstance(analysis, Analysis) else []
    rows = _schedule_rows(route) if isinstance(route, Route) else getattr(route, "couplings", ())
    return {
        "design": report.array.design,
        "description": _description(report),
        "ports": _ports(report),
        "analysis": analysis,
        "symmetries": [check for check in checks if check],
        "other_symmetries": [check for check in checks if not check],
        "route": route if isinstance(route, Route) else None,
        "rows": rows[:most_rows],
        "all_rows": len(rows),
        "facet": _facet_frames(report.along_z, report.array.layout, _MOST_FACET_VALUES // arrays),
    }


def _ports(report: ArrayReport) -> dict[str, Any] | None:
    """Where each port lies on its facet, and the light at the outputs for the first launches."""
    if (ports := report.array.design.ports) is None:
        return None
    layout, runs = report.array.layout, [run for run in (report.drawn, report.ideal) if run]
    launches = report.drawn.launches[:_MOST_LAUNCHES_LISTED]

    def rows(sites: tuple[str, ...], places_um: Floats) -> list[dict[str, Any]]:
        return [
            {
                "site": layout.sites[number],
                "x_um": places_um[number, 0],
                "depth_um": layout.surface_um - places_um[number, 1],
                "light": [
                    [run.intensity[n, -1, number] for run in runs] for n in range(len(launches))
                ],
            }
            for number in map(layout.index, sites)
        ]

    return {
        "launches": launches,
        "inputs": rows(ports.inputs, layout.input_positions_um),
        "outputs": rows(ports.outputs, layout.output_positions_um),
    }


def _schedule_rows(route: Route) -> list[tuple[Any, ...]]:
    """For each group of like couplers: its step, the group, its solution and the step's length."""
    repeats = route.schedule.signs == "periodic"
    return [
        (step.scheduled, group, step.couplers.get(group), step.plan.length_um / 1000)
        for step in route.steps
        if step.scheduled.period == 1 or not repeats
        for group in step.scheduled.groups
    ]


def _description(report: ArrayReport) -> str:
    """One line on an array's lattice and on how it is drawn."""
    design, route = report.array.design, report.array.route
    words = [f"{len(report.array.layout)} waveguides"]
    if report.ideal and (lattice := design.make_lattice()).cell.dimension:
        cells = " × ".join(map(str, (lattice.cells_x, lattice.cells_y)[: lattice.cell.dimension]))
        words = [f"{len(lattice)} sites in {cells} {lattice.cell.name} cells"]
    words.append(route_summary(route).description)
    if factor := design.chip.coupling_factor:
        words.append(f"drawn for {factor:.3g} times the process's coupling")
    return ", ".join(words)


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
    if (positions == positions[:, :1]).all():
        positions = positions[:, :1]
    # The viewer's slider runs along z, which backward light passes in the opposite order.
    along_z = [
        light[::-1] if launch.is_backward else light
        for launch, light in zip(prediction.inputs, prediction.intensity, strict=True)
    ]
    return {
        "launches": prediction.launches,
        "lit": [
            np.flatnonzero(start[sites] > _MARKED * start.max()).tolist()
            for start in prediction.intensity[:, 0]
        ],
        "sites": [layout.sites[number] for number in sites],
        "all_sites": len(layout),
        "z_mm": (z_um / 1000).round(2).tolist(),
        "periods": prediction.times[frames].round(2).tolist() if layout.periods > 1 else None,
        "spacing_um": spacing_of(layout.output_positions_um),
        # Whole numbers are shorter, and much quicker to write.
        "positions_in_100_nm": _whole(10 * positions.swapaxes(0, 1)),
        "intensity_in_ppm": _whole(1e6 * np.array([light[frames][:, sites] for light in along_z])),
    }


def _whole(values: Floats) -> object:
    return np.rint(values).astype(int).tolist()


def _path_traces(layout: Layout) -> dict[str, Any]:
    paths = paths_to_draw(layout, _MOST_PATHS, _MOST_PATH_POINTS)
    in_10_nm = [(colour, _whole(points * [[1e5], [100], [100]])) for colour, points in paths]
    return {"shown": len(paths), "lines": in_10_nm}


def _budget_panel(error: Parameter, allowance: Allowance) -> dict[str, Any]:
    """Where everything lies in the picture of one error."""
    sizes, similarity = np.array(allowance.sizes), np.array(allowance.similarity)
    widest = 1.15 * max(allowance.assumed, allowance.to_90 or abs(sizes).max())

    def across(size: ArrayLike) -> Floats:
        return np.asarray(_CENTRE + _HALF_WIDTH * np.divide(size, widest)).round(1)

    def down(value: ArrayLike) -> Floats:
        """By the root of the loss, which gives 0.99 room and straightens the curves."""
        lost = np.maximum(np.subtract(1, value), 0) / (1 - _LOWEST)
        return np.asarray(_TOP + _HEIGHT * np.sqrt(lost)).round(1)

    def limit(level: float, size: float | None) -> str:
        if size is None:
            return f"over {level} up to {number(LARGEST * allowance.assumed)}"
        return f"{level} at ±{number(size)}" if size else f"starts under {level}"

    def number(size: float) -> str:
        return error.amount(size).removesuffix(error.unit)

    points = np.column_stack([across(sizes), down(similarity)]).tolist()
    tick = float(f"{widest / 1.5:.1g}")
    return {
        "words": error.words,
        "unit": error.unit.strip().replace("/mm", "1/mm"),
        "points": points,
        "band": (across(-allowance.assumed), 2 * (across(allowance.assumed) - _CENTRE)),
        "levels": [(down(level), f"{level:g}") for level in (1, 0.99, 0.95, 0.9, _LOWEST)],
        "ticks": [(across(size), number(size)) for size in (-tick, 0, tick)],
        "limits": f"{limit(0.99, allowance.to_99)}, {limit(0.9, allowance.to_90)}",
    }
