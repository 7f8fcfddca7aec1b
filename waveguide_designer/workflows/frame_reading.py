"""From the file of one measurement to the power at each site of the facet."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..design.design import Design
from ..design.imported import positions_in
from ..errors import InputError, located
from ..formats.atomic import FilePath
from ..formats.frames.images import MEAN, is_image, read_frame
from ..formats.tables.measurements import BACKWARD, exit_ports, read_registration, read_site_powers
from ..lab.camera.facet_photo import FacetPhoto
from ..lab.camera.frame import Frame
from ..lab.camera.photometry import Measurement, place_and_measure, register
from ..lab.camera.placing import Anchors
from ..lab.camera.registration import Registration
from ..layout.layout import Layout
from ..layout.reversal import reversed_layout
from ..model.lattice import Lattice

# In pitches. Rounding to the grid moves a site by less.
_ON_THE_LATTICE = 1e-3


def needs_paths(design: Design, model: str) -> bool:
    """Whether the chip must be drawn, for the model or to know where its sites end."""
    return model != "ideal" or design.protocol is None or design.ports is not None


class Facet(NamedTuple):
    """The sites that a camera sees. Beside ports, the other waveguides end inside the glass.

    `numbers` are the places of the sites `in_view` in the `whole` lattice. `positions` has (x, y)
    in pitches for the whole lattice, or is None where the sites end at their usual places.
    """

    whole: Lattice
    in_view: Lattice
    numbers: list[int]
    positions: Floats | None

    @classmethod
    def of_lattice(cls, lattice: Lattice, positions: Floats | None) -> "Facet":
        return cls(lattice, lattice, list(range(len(lattice))), positions)

    @classmethod
    def of_chip(cls, design: Design, paths: Layout | None, direction: str) -> "Facet":
        """The facet by which the light leaves one array: for backward light, the input facet."""
        whole, positions, ports = design.make_lattice(), None, exit_ports(design, direction)
        if paths is not None:
            paths = reversed_layout(paths) if direction == BACKWARD else paths
            reaching = paths.present_at(paths.period_bounds_um[-1])
            if not ports and not reaching.all():
                ports = list(compress(paths.sites, reaching))
            positions = positions_in(paths, design)
            if np.allclose(positions, whole.positions, rtol=0, atol=_ON_THE_LATTICE):
                positions = None
        if not ports:
            return cls.of_lattice(whole, positions)
        in_view = Lattice(
            whole.cells_x,
            whole.cells_y,
            [*whole.missing, *{*whole.sites} - {*ports}],
            whole.kinds,
            cell=whole.cell,
            outline=whole.outline,
            dangling=whole.dangling,
        )
        return cls(whole, in_view, [whole.index(site) for site in in_view.sites], positions)

    @property
    def positions_in_view(self) -> Floats | None:
        if self.positions is None or self.in_view is self.whole:
            return self.positions
        return self.positions[self.numbers]

    @property
    def places(self) -> Floats:
        """(x, y) in pitches of the sites in view."""
        return self.in_view.positions if self.positions is None else self.positions[self.numbers]

    def on_all_sites(self, found: Measurement) -> Measurement:
        """A measurement of the sites in view, with NaN for the others."""
        if self.in_view is self.whole:
            return found
        intensity = np.full(len(self.whole), np.nan)
        intensity[self.numbers] = found.intensity
        # Without a frame to lie on, the ports are best shown at their sites.
        positions = self.positions if found.frame else None
        return replace(found, lattice=self.whole, intensity=intensity, positions=positions)


@dataclass(frozen=True, kw_only=True)
class FrameOptions:
    """How to read a camera frame. `read_measurement` describes each.

    Where the anchors leave open whether the view is mirrored, it is taken as unmirrored, or else
    as the view whose turn is nearest to `upright_deg`, if that is given.
    """

    anchors: Anchors | None = None
    mirrored: bool | None = None
    reference: FilePath | None = None
    dark: FilePath | None = None
    registration: FilePath | None = None
    frame: int | str | None = None
    gamma: float | str | None = None
    upright_deg: float | None = None

    def measure(
        self, measured: FilePath, facet: Facet, *, with_photo: bool = False
    ) -> tuple[Measurement, FacetPhoto | None]:
        """The powers in a frame or a table, and a picture of the facet if that is asked for."""
        lattice, positions = facet.in_view, facet.positions_in_view
        if not is_image(measured):
            if any(vars(self).values()):
                raise InputError(
                    f"{measured}: a table needs no anchors, frames or mirroring. Leave them out."
                )
            photo = FacetPhoto.without_frame(facet.places) if with_photo else None
            return facet.on_all_sites(read_site_powers(measured, lattice)), photo
        with located(measured):
            frame = read_frame(measured, frame=self.frame, gamma=self.gamma)
            self._refuse_unclear_placement(lattice)
        dark = read_frame(self.dark, frame=MEAN, gamma=self.gamma) if self.dark else None
        with located(measured):
            frame = frame.less(dark) if dark else frame
        placing: Registration | Anchors | None = self.anchors
        if self.registration:
            placing = read_registration(self.registration)
        elif self.reference:
            with located(self.reference):
                guide = self._reference_frame(self.reference, frame, dark, measured)
                placing = register(
                    guide, lattice, self.anchors, mirrored=self.mirrored, positions=positions
                )
        with located(measured):
            found, spots, fit = place_and_measure(
                frame, lattice, positions, placing, self.mirrored, self.upright_deg
            )
        photo = FacetPhoto.of_frame(spots, fit, facet.places) if with_photo else None
        return facet.on_all_sites(found), photo

    def _refuse_unclear_placement(self, lattice: Lattice) -> None:
        """Refuse options that place the lattice in two ways, or in none."""
        if self.registration and (self.anchors or self.reference or self.mirrored is not None):
            raise InputError(
                "a saved registration places the lattice by itself. Leave the rest out."
            )
        if not (self.registration or self.reference or self.anchors):
            raise InputError(
                f"nothing says where the lattice lies. Give two or more anchors, such as "
                f"{lattice.sites[0]}=COLUMN,ROW, a `reference=` frame with many sites lit, or a "
                "`registration=`."
            )

    def _reference_frame(
        self, file: FilePath, frame: Frame, dark: Frame | None, name: FilePath
    ) -> Frame:
        guide = read_frame(file, frame=MEAN, gamma=self.gamma)
        if guide.counts.shape != frame.counts.shape:
            raise InputError(f"its size differs from that of {name}. Use the same camera settings.")
        return guide.less(dark) if dark else guide
