"""A whole sample: arrays side by side, with leads to both facets, labels and alignment marks.

A lead is a straight piece of waveguide between a lattice and a facet. This module also takes parts
out of a layout: some waveguides, one array, or a stretch of z. A part keeps its depth and its place
in the order of writing, on which its light depends.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import gdstk
import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..errors import InputError
from ..model.slicing import bounds_until
from .layout import ARRAY_SEPARATOR, GRID_DIGITS, GRID_UM, Layout

_LETTER_HEIGHT_UM = 150.0
_CROSS_ARM_UM, _CROSS_HALF_WIDTH_UM = 100.0, 5.0
# Marks keep this far from the facets, which are polished back.
_MARK_INSET_UM = 1000.0
# Rounding to the grid would decide the slope of a shorter segment, so a cut leaves none.
_SLIVER_UM = 1.0


def with_leads(
    layout: Layout,
    before_um: float,
    after_um: float,
    speed_mm_per_s: float,
    inputs: Collection[str] | None = None,
) -> Layout:
    """`layout` between straight leads. Only the `inputs`, if given, reach the input facet.

    A waveguide that ends inside the glass gets no lead after it.
    """
    before_um, after_um = round(before_um, GRID_DIGITS), round(after_um, GRID_DIGITS)
    fed = set(range(len(layout)) if inputs is None else map(layout.index, inputs))
    paths = {}
    for number, (site, path) in enumerate(layout.paths()):
        points = np.array(path)
        points[0] += before_um
        if before_um >= GRID_UM and number in fed:
            points[3, 0] = speed_mm_per_s
            points = np.column_stack([[0, *points[1:, 0]], points])
        if after_um >= GRID_UM and path.z_um[-1] >= layout.period_bounds_um[-1] - GRID_UM:
            end = [points[0, -1] + after_um, *points[1:3, -1], speed_mm_per_s]
            points = np.column_stack([points, end])
        points[0] = points[0].round(GRID_DIGITS)
        paths[site] = points
    ends_um = (layout.period_bounds_um[1:-1] + before_um).round(GRID_DIGITS)
    return replace(Layout.from_paths(paths, ends_um.tolist(), layout.name), lattice=layout.lattice)


def within(
    whole: Layout, paths: Mapping[str, Sequence[ArrayLike] | Floats], numbers: Sequence[int]
) -> Layout:
    """Paths that stand for the waveguides `numbers` of `whole`, at their depth and in its order."""
    part = Layout.from_paths(paths, name=whole.name)
    depth_um = whole.surface_um - part.input_positions_um[:, 1].max()
    return replace(part, depth_um=depth_um, place_in_order=whole.writing_shares[list(numbers)])


def subset(layout: Layout, numbers: Sequence[int]) -> Layout:
    """Some waveguides of a layout, with its periods."""
    part = within(layout, {layout.sites[n]: layout.path(n) for n in numbers}, numbers)
    return replace(part, period_bounds_um=layout.period_bounds_um)


def cut_along_z(layout: Layout, start_um: float, end_um: float) -> Layout:
    """The part of every path between two values of z, as one period."""
    paths = {}
    for site, path in layout.paths():
        low, high = max(start_um, path.z_um[0]), min(end_um, path.z_um[-1])
        inside = (path.z_um > low + _SLIVER_UM) & (path.z_um < high - _SLIVER_UM)
        z_um = np.array([low, *path.z_um[inside], high])
        speeds = path.speed_mm_per_s[np.searchsorted(path.z_um, z_um - GRID_UM)]
        paths[site] = (z_um, *path.position_at(z_um).T, speeds)
    return within(layout, paths, range(len(layout)))


def sawn_off(layout: Layout, end_um: float) -> Layout:
    """The same chip with its output facet at `end_um`. Waveguides that start behind it are gone."""
    end_um = round(end_um, GRID_DIGITS)
    if end_um >= layout.period_bounds_um[-1]:
        return layout
    paths = {}
    for site, path in layout.paths():
        points = np.array(path)
        if path.z_um[-1] > end_um:
            speed = path.speed_mm_per_s[np.searchsorted(path.z_um, end_um - _SLIVER_UM)]
            last = [end_um, *path.position_at(end_um).round(GRID_DIGITS), speed]
            points = np.column_stack([points[:, path.z_um < end_um - _SLIVER_UM], last])
        if points.shape[1] > 1:
            paths[site] = points
    if not paths:
        raise InputError("the cut leaves no waveguide. Use a larger chip.cut_mm.")
    cut = Layout.from_paths(paths, name=layout.name)
    bounds_um = bounds_until(layout.period_bounds_um, end_um)
    return replace(
        cut, period_bounds_um=bounds_um, lattice=layout.lattice, depth_um=layout.depth_um
    )


def side_by_side(parts: Mapping[str, Layout], spacing_um: float) -> dict[str, Layout]:
    """The parts moved along x, `spacing_um` apart, with their top rows at one depth."""
    first = next(iter(parts.values()))
    left_um, top_um = first.points[1].min(), first.input_positions_um[:, 1].max()
    placed = {}
    for name, part in parts.items():
        shift = left_um - part.points[1].min(), top_um - part.input_positions_um[:, 1].max()
        placed[name] = part.shifted(*np.round(shift, GRID_DIGITS))
        left_um = placed[name].points[1].max() + spacing_um
    return placed


def joined(parts: Mapping[str, Layout], name: str) -> Layout:
    """One layout of placed parts. With several, waveguides are named "part.site"."""
    if len(parts) == 1:
        return replace(next(iter(parts.values())), name=name)
    paths = {
        f"{part}{ARRAY_SEPARATOR}{site}": path
        for part, layout in parts.items()
        for site, path in layout.paths()
    }
    return Layout.from_paths(paths, name=name)


def part_of(layout: Layout, part: str) -> Layout:
    """The waveguides of one part of a sample, under their own names, or all if it has no such."""
    prefix = part + ARRAY_SEPARATOR
    own = {s.removeprefix(prefix): n for n, s in enumerate(layout.sites) if s.startswith(prefix)}
    paths = {site: layout.path(number) for site, number in own.items()}
    return within(layout, paths, list(own.values())) if own else layout


def label_outlines(text: str, part: Layout, spacing_um: float) -> list[Floats]:
    """`text` along z in the free lane left of `part`, near the input facet."""
    height_um = min(_LETTER_HEIGHT_UM, spacing_um / 3)
    lettering = "".join(letter if " " <= letter <= "~" else "?" for letter in text[:60])
    corner = _MARK_INSET_UM + 2 * _CROSS_ARM_UM, part.points[1].min() - spacing_um / 2
    return [
        np.round(shape.points, GRID_DIGITS) for shape in gdstk.text(lettering, height_um, corner)
    ]


def alignment_crosses(layout: Layout, spacing_um: float) -> list[Floats]:
    """Crosses beside three corners. The missing fourth shows which way round the sample lies."""
    arm, half = _CROSS_ARM_UM, _CROSS_HALF_WIDTH_UM
    quarter = np.array([half - 1j * half, arm - 1j * half, arm + 1j * half])
    outline = np.concatenate([quarter * 1j**turn for turn in range(4)])
    near, far = layout.period_bounds_um[[0, -1]] + [_MARK_INSET_UM, -_MARK_INSET_UM]
    left = layout.points[1].min() - spacing_um - arm
    right = layout.points[1].max() + spacing_um + arm
    crosses = (outline + complex(z, x) for z, x in ((near, left), (near, right), (far, left)))
    return [np.column_stack([cross.real, cross.imag]).round(GRID_DIGITS) for cross in crosses]
