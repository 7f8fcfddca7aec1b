"""Tables and summaries that the package writes: CSV, JSON, couplers and predicted powers."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import chain
from operator import attrgetter
from pathlib import Path

from ...routing.continuous.continuous_router import ArrayRoute
from ...routing.continuous.drawn_couplings import DrawnCoupling
from ...routing.route import AnyRoute
from ...routing.stepwise import Route
from ...simulation.prediction import Prediction
from ..atomic import FilePath, write_text
from .cells import text_cell

_SCHEDULE_COLUMNS = (
    "period,step,site_a,site_b,J,delta,m,alpha,J_positive,delta_positive,gap_um,length_mm,"
    "speed_a_mm_per_s,speed_b_mm_per_s,step_length_mm,J_protocol,mean_potential"
)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value + 0.0:.15g}"
    if isinstance(value, complex):
        value = f"{value.real + 0.0:.15g}{value.imag:+.15g}j"
    return "" if value is None else text_cell(value) if isinstance(value, str) else str(value)


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table. None and NaN give empty cells, and text never becomes a formula."""
    write_text(path, (",".join(map(_cell, row)) + "\n" for row in chain([header], rows)))


def write_json(path: FilePath, content: Mapping[str, object]) -> None:
    """Write strict JSON, in which NaN and infinity become null."""
    plain = json.loads(json.dumps(content), parse_constant=lambda _: None)
    write_text(path, json.dumps(plain, indent=2, ensure_ascii=False) + "\n")


def write_route(route: AnyRoute, folder: Path) -> None:
    """Write `schedule.csv` for steps, or `couplings.csv` for an array."""
    if isinstance(route, ArrayRoute):
        header = [field.name for field in fields(DrawnCoupling)]
        cells = attrgetter(*header)
        rounded = (
            [float(f"{value:.6g}") if isinstance(value, float) else value for value in cells(row)]
            for row in route.couplings
        )
        write_csv(folder / "couplings.csv", header, rounded)
    elif isinstance(route, Route):
        write_schedule(route, folder / "schedule.csv")


def write_schedule(route: Route, path: FilePath) -> None:
    """Write a table with one row for each pair in each step, and its coupler.

    Parameters
    ----------
    route : Route
        From `make_route`, or that of a chip's array.
    path : str or path
        Usually `schedule.csv`.
    """
    write_csv(path, _SCHEDULE_COLUMNS.split(","), _schedule_rows(route))


def _schedule_rows(route: Route) -> Iterator[Sequence[object]]:
    """A row for each pair of waveguides in each step: what the protocol asks, and what is drawn.

    J is the coupling and delta half the difference of the two potentials. A chip has only positive
    couplings, so both are multiplied by alpha, which gives the same rotation after m more half
    turns.
    """
    sites = route.schedule.lattice.sites
    for step in route.steps:
        for group in step.scheduled.groups:
            drawn: tuple[float | None, ...] = (None,) * 4
            if coupler := step.couplers.get(group):
                speeds = coupler.a.speed_mm_per_s, coupler.b.speed_mm_per_s
                drawn = (round(coupler.gap_um, 3), coupler.a.straight_um / 1000, *speeds)
            mapping = (
                group.J,
                group.delta,
                group.m,
                group.alpha,
                group.J_positive,
                group.delta_positive,
            )
            rest = (
                *mapping,
                *drawn,
                step.plan.length_um / 1000,
                group.J_protocol,
                group.mean_potential,
            )
            for a, b in zip(group.sites_a.tolist(), group.sites_b.tolist(), strict=True):
                yield step.scheduled.period, step.scheduled.step, sites[a], sites[b], *rest


def write_intensities(predictions: Prediction | Iterable[Prediction], path: FilePath) -> None:
    """Write a table with one row for each model, launch, recorded time and site.

    Parameters
    ----------
    predictions : Prediction or iterable of Prediction
        Samples between the ends of periods get a fractional period.
    path : str or path
        Usually `intensities.csv`.
    """
    listed = [predictions] if isinstance(predictions, Prediction) else predictions
    header = "model,launch,period,site,intensity,z_mm\n"
    write_text(path, chain([header], *map(_intensity_lines, listed)))


def _intensity_lines(prediction: Prediction) -> Iterator[str]:
    sites = [text_cell(site) for site in prediction.sites]
    for n, (launch, history) in enumerate(
        zip(prediction.launches, prediction.intensity, strict=True)
    ):
        z_um = prediction.z_um_of(n)
        for number, time in enumerate(prediction.times):
            start = f"{prediction.model},{text_cell(launch)},{time:.10g}"
            z_mm = "" if z_um is None else f"{z_um[number] / 1000:.6f}"
            values = zip(sites, history[number].tolist(), strict=True)
            yield "".join(f"{start},{site},{value:.12g},{z_mm}\n" for site, value in values)
