"""The [lattice] table of a design file."""

from collections.abc import Sequence, Sized
from functools import cached_property
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..base.settings import ANY_CASE, Count, Number, Positive, Settings, SiteName
from ..errors import InputError, located
from ..model.cell import Cell
from ..model.cells import unit_cell
from ..model.cuts import cut_lattice
from ..model.lattice import Lattice
from ..model.network import network_of
from .tables import PlainValue

_Point = tuple[Number, Number]
_Counts = Annotated[
    tuple[Annotated[Count, Field(ge=1)], ...],
    BeforeValidator(lambda counts: [counts] if isinstance(counts, Integral) else counts),
    Field(max_length=2),
]
# The default counts of cells in 0, 1 and 2 dimensions, and the default side of a shape.
_USUAL_CELLS, _USUAL_SIDE = ((), (20,), (6, 4)), 4


class LatticeTable(Settings):
    """A ready-made `type` of cell or one of the user's own, and the piece of it to make.

    Attributes
    ----------
    type : str, optional
        A name for `unit_cell`. By default the preset's cell, or else "four-site".
    vectors, sites, bonds : optional
        A cell of the user's own, as for `Cell`, in pitches. Without lattice vectors, the bonds
        alone are enough.
    cells : tuple of int
        One count for each vector. With a `shape`, the length of its sides, counted in the lattice's
        smallest loops, such as hexagons.
    shape, edge, outline, dangling : optional
        A cut, as for `cut_lattice`.
    missing : tuple of str
        Vacancies.
    bond_range_pitches : float, optional
        Join all sites that lie no further apart than this, in place of `bonds`.
    corners : bool, optional
        Whether a shape keeps its sharp corners, as for `cut_lattice`.
    sites_pitch_um : float, optional
        The pitch with which places in µm were converted. `chip.pitch_um` must equal it.
    """

    type: str | None = None
    vectors: Annotated[tuple[_Point, ...], Field(max_length=2)] | None = None
    sites: dict[str, _Point] | None = None
    bonds: dict[str, tuple[PlainValue, ...]] | None = None
    cells: _Counts = (6, 4)
    shape: Annotated[Literal["triangle", "hexagon", "rhombus", "rectangle"], ANY_CASE] | None = None
    edge: Annotated[Literal["zigzag", "armchair"], ANY_CASE] | None = None
    outline: tuple[_Point, ...] | None = None
    dangling: bool | None = None
    missing: tuple[SiteName, ...] = ()
    bond_range_pitches: Positive | None = None
    corners: bool | None = None
    sites_pitch_um: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _usual_cells(cls, table: object) -> object:
        if not isinstance(table, dict) or "cells" in table:
            return table
        dimension = 2
        if table.get("outline") is not None:
            dimension = 0
        elif table.get("shape") is not None:
            return table | {"cells": (_USUAL_SIDE,)}
        elif table.get("type") is not None:
            dimension = unit_cell(table["type"]).dimension
        elif table.get("sites") is not None or table.get("bonds") is not None:
            vectors = table.get("vectors")
            dimension = min(len(vectors), 2) if isinstance(vectors, Sized) else 0
        return table | {"cells": _USUAL_CELLS[dimension]}

    @field_validator("type")
    @classmethod
    def _known_type(cls, name: str | None) -> str | None:
        return None if name is None else unit_cell(name).name

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.shape and self.outline:
            raise InputError("there is both a shape and an outline. Keep one.")
        if self.edge and not self.shape:
            raise InputError(f'edge = "{self.edge}" needs a shape. Add one, as shape = "hexagon".')
        if self.corners and not self.shape:
            raise InputError('corners belong to a shape. Add one, as shape = "triangle".')
        if self.bonds and self.bond_range_pitches:
            raise InputError("there are both bonds and bond_range_pitches. Keep one.")
        self.make_cell()
        return self

    def refuse_other_pitch(self, pitch_um: float) -> None:
        """Refuse a pitch that would rescale places that were given in µm.

        Parameters
        ----------
        pitch_um : float
            The chip's.
        """
        if self.sites_pitch_um not in (None, pitch_um):
            raise InputError(
                f"chip.pitch_um is {pitch_um:g} in place of {self.sites_pitch_um:g}, which would "
                "rescale the sites' places in µm. To vary it, give x_pitches and y_pitches."
            )

    def make_cell(self) -> Cell | None:
        """The cell that this table names or describes, or None if it leaves that open."""
        return self._cell

    @cached_property
    def _cell(self) -> Cell | None:
        if self.vectors is None and self.sites is None and self.bonds is None:
            if self.bond_range_pitches:
                ready = unit_cell(self.type or "four-site")
                sites = dict(zip(ready.kinds, ready.offsets, strict=True))
                return Cell(ready.vectors, sites, self.bond_range_pitches, colours=ready.colours)
            return None if self.type is None else unit_cell(self.type)
        if self.type is not None:
            raise InputError("there is both a type and a cell of your own. Keep one.")
        if self.bond_range_pitches:
            return Cell(self.vectors or (), self.sites or {}, self.bond_range_pitches)
        if not self.bonds:
            raise InputError(
                'a cell needs bonds. Add them, as bonds = { AB = ["A", "B"] }, or give '
                "bond_range_pitches."
            )
        if self.sites is None and not self.vectors:
            return network_of(self.bonds)
        return Cell(self.vectors or (), self.sites or {}, self.bonds)

    def make(self, cell: Cell, kinds: Sequence[str]) -> Lattice:
        """The lattice that this table describes.

        Parameters
        ----------
        cell : Cell
            The cell to repeat.
        kinds : sequence of str
            The kinds of site to keep.

        Returns
        -------
        Lattice
            Cut to its shape, less its vacancies.
        """
        dangling = not (self.shape or self.outline) if self.dangling is None else self.dangling
        common: dict[str, Any] = {"missing": self.missing, "kinds": kinds, "dangling": dangling}
        if cut := self.shape or (None if self.cells else self.outline):
            with located("lattice"):
                return cut_lattice(
                    cell,
                    cut,
                    self.cells,
                    edge=self.edge or "zigzag",
                    corners=bool(self.corners),
                    **common,
                )
        if len(self.cells) < cell.dimension or any(n > 1 for n in self.cells[cell.dimension :]):
            raise InputError(
                f"lattice.cells is {list(self.cells)}. Give one count for each of the cell's "
                f"{cell.dimension} vector(s), as {list(_USUAL_CELLS[cell.dimension])}."
            )
        cells_x, cells_y, *_ = *self.cells, 1, 1
        with located("lattice"):
            return Lattice(cells_x, cells_y, cell=cell, outline=self.outline, **common)
