"""Reading the frames that a table lists, each with the array and the light that it shows.

Anchors are the rough pixels of a few sites, from which all others are found. They carry over from
one frame to the next of the same view: one array, seen at one of its two facets.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..design.assembly import Chip, make_chip
from ..design.design import Design
from ..design.imported import array_in
from ..design.launches import listed_launches
from ..errors import DesignWarning, InputError, warn
from ..formats.atomic import FilePath
from ..formats.frames.images import is_image
from ..formats.layouts.layout_files import read_layout
from ..formats.tables.frame_table import FrameRow, beside, parse_anchors
from ..formats.tables.measurements import (
    BACKWARD,
    FORWARD,
    Origin,
    launch_and_direction,
    launch_of,
)
from ..lab.camera.facet_photo import FacetPhoto
from ..lab.camera.photometry import Measurement
from ..lab.camera.registration import Registration
from ..layout.layout import Layout
from ..model.launch import Launch
from ..simulation.phase_scan import PHASE_SCAN
from .frame_reading import Facet, FrameOptions, needs_paths

_MOST_FILES_NAMED = 4
_OPPOSITE = {FORWARD: BACKWARD, BACKWARD: FORWARD}


class Arrays:
    """The arrays of a design with their paths. The chip is drawn, or its file read, only once."""

    def __init__(self, design: Design, model: str, layout: FilePath | None = None) -> None:
        self.design, self.model, self._file = design, model, layout
        self._whole = read_layout(layout) if layout else None
        self._paths: dict[str, Layout] = {}
        self._with_paths: dict[str, Design] = {}

    @cached_property
    def _chip(self) -> Chip:
        return make_chip(self.design, limit_length=False)

    def own(self, name: str) -> Design:
        """The design of one array. Paths that are no lattice take its place."""
        own = self.design.arrays()[name]
        if self._whole and not own.has_lattice:
            if name not in self._with_paths:
                self._with_paths[name] = own.with_layout(self._in_the_file(self._whole, name))
            return self._with_paths[name]
        return own

    def paths(self, name: str) -> Layout | None:
        """None for the ideal model of a protocol, which also serves where no chip can be drawn."""
        if self._whole:
            return self._in_the_file(self._whole, name)
        return self._chip.arrays[name].layout if needs_paths(self.own(name), self.model) else None

    def _in_the_file(self, whole: Layout, name: str) -> Layout:
        if name not in self._paths:
            self._paths[name] = array_in(whole, self.design, name, self._file)
        return self._paths[name]


@dataclass(frozen=True, eq=False)
class Exposure:
    """One frame that could be read. Its pixels are gone, but for the `photo` of a few."""

    row: FrameRow
    origin: Origin
    light: Launch
    facet: Facet
    measurement: Measurement
    photo: FacetPhoto | None


class SeriesReader:
    """Reads rows in the table's order, and follows each array from frame to frame."""

    def __init__(
        self, arrays: Arrays, options: FrameOptions, array: str | None, launch: str | None
    ) -> None:
        self._arrays, self._options, self._array, self._launch = arrays, options, array, launch
        # By array and direction: how the last frame was placed, and what the camera sees.
        self._placings: dict[tuple[str, str], FrameOptions] = {}
        self._facets: dict[tuple[str, str], Facet] = {}
        self._placed_by_options: set[tuple[str, str]] = set()
        # How the camera is turned, as the last forward frame showed.
        self._turn_deg = 0.0

    def read(self, row: FrameRow, number: int, *, with_photo: bool) -> Exposure:
        """Measure the frame of one row, which is exposure `number` of the series."""
        name = self._arrays.design.array_name(row.array or self._array)
        own, paths = self._arrays.own(name), self._arrays.paths(name)
        named = row.launch or self._launch or _only_launch(own, row)
        launch, direction = launch_and_direction(own, named, row.direction)
        view = name, direction
        # This comes early, so that the rows below keep these anchors even if this file is bad.
        if row.anchors:
            anchors = parse_anchors([row.anchors])
            # The option `mirrored` describes the output facet.
            mirrored = self._options.mirrored if direction == FORWARD else None
            self._placings[view] = replace(
                self._options, anchors=anchors, mirrored=mirrored, registration=None, reference=None
            )
        origin = Origin(
            launch,
            own.periods,
            name,
            paths.fingerprint if paths else "",
            direction,
            row.phase_rad,
            row.power_w,
            number,
        )
        light = launch_of(own, origin, None if self._arrays.model == "ideal" else paths)
        if view not in self._facets:
            self._facets[view] = Facet.of_chip(own, paths, direction)
        facet, file = self._facets[view], beside(row.folder, row.file)
        options = self._options_for(row, view) if is_image(file) else FrameOptions()
        measurement, photo = options.measure(file, facet, with_photo=with_photo)
        if measurement.frame and measurement.registration:
            self._follow(view, options, measurement.registration, measurement.frame.counts.shape)
        return Exposure(row, origin, light, facet, replace(measurement, frame=None), photo)

    def _options_for(self, row: FrameRow, view: tuple[str, str]) -> FrameOptions:
        """The row's own settings, then those of the last frame of its view, then the options."""
        given, placing = self._options, self._placings.get(view, self._options)
        # A placement from the options cannot hold for both facets.
        is_taken = placing is given and (view[0], _OPPOSITE[view[1]]) in self._placed_by_options
        if placing is given and not is_taken:
            self._placed_by_options.add(view)
        if is_taken or not (placing.anchors or placing.reference or placing.registration):
            raise InputError(
                "nothing says where the lattice lies. Fill in `anchors` for the first frame of "
                "each array and direction, as SITE=COLUMN,ROW for two or more sites."
            )
        mirrored = placing.mirrored if row.is_mirrored is None else row.is_mirrored
        return replace(
            placing,
            mirrored=None if placing.registration else mirrored,
            dark=beside(row.folder, row.dark) if row.dark else given.dark,
            frame=row.frame_in_stack or given.frame,
            # A chip that is turned end for end still has its surface on the same side.
            upright_deg=self._turn_deg if view[1] == BACKWARD else None,
        )

    def _follow(
        self,
        view: tuple[str, str],
        options: FrameOptions,
        placed: Registration,
        shape: tuple[int, ...],
    ) -> None:
        """Move the anchors to where this frame had their sites, since a stage drifts."""
        if view[1] == FORWARD:
            self._turn_deg = placed.rotation_deg
        if options.reference or not options.anchors:
            return
        facet, (rows, columns) = self._facets[view], shape
        pixels = placed.pixels_at(facet.places[[*map(facet.in_view.index, options.anchors)]])
        inside = np.column_stack([pixels.real.clip(0, columns), pixels.imag.clip(0, rows)])
        anchors = {site: (x, y) for site, (x, y) in zip(options.anchors, inside, strict=True)}
        self._placings[view] = replace(options, anchors=anchors, mirrored=placed.mirrored)


def _only_launch(design: Design, row: FrameRow) -> str:
    """The launch of a row that names none."""
    if row.phase_rad is not None and design.launch.phase_scan:
        return PHASE_SCAN
    names = list(
        dict.fromkeys(
            launch_and_direction(design, each.launch, None)[0] for each in listed_launches(design)
        )
    )
    if len(names) > 1:
        raise InputError(
            f"nothing says which site was lit, and the design has {len(names)} launches. Fill in "
            "the column `launch`, or give `launch=`."
        )
    return names[0]


class FrameWarnings:
    """Collects the warnings about each frame, to say each kind once for the whole series."""

    def __init__(self) -> None:
        # By the kind of warning, the text for each file.
        self._kinds: dict[str, dict[str, str]] = {}

    @contextmanager
    def about(self, row: FrameRow) -> Iterator[None]:
        """Record the warnings of the block as being about the frame of this row."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DesignWarning)
            yield
        for each in caught:
            if not issubclass(each.category, DesignWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
                continue
            text = str(each.message).replace(str(beside(row.folder, row.file)), "the file")
            # Two warnings are of one kind if they end alike: with the same advice.
            kind = re.sub(r"[\d.]+", "", text)[-30:]
            self._kinds.setdefault(kind, {}).setdefault(row.file, text)

    def say(self) -> None:
        for texts in self._kinds.values():
            (first, text), *others = texts.items()
            names = [file for file, _ in others[:_MOST_FILES_NAMED]]
            more = f" and {len(others) - len(names)} more" * (len(others) > len(names))
            warn(f"{first}: {text}" + f" Likewise {', '.join(names)}{more}." * bool(others))
