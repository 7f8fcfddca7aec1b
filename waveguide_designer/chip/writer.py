"""The writing machine and the piece of glass in it."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..arrays import Floats
from ..errors import InputError
from ..settings import ANY_CASE, Count, Number, Positive, Settings
from .layout import Layout

_Line = Annotated[str, Field(pattern=r"^[\t -~]*$", max_length=500)]
_Lines = tuple[_Line, ...]


class Substrate(Settings):
    """The outline of the glass. The paths are centred in its width."""

    length_mm: Positive | None = None
    width_mm: Positive | None = None
    thickness_mm: Positive | None = None
    edge_margin_mm: Annotated[Number, Field(ge=0)] = 0.5


class Writer(Settings):
    """Settings for machine code. Machine X runs along the light, Y along x and Z along y.

    `origin_mm` is the stage position at which the focus lies on the surface, at z = x = 0.
    `surface_mm` lists measured stage positions (X, Y, Z − origin Z) of the surface.
    """

    dialect: Annotated[Literal["aerotech"], ANY_CASE] = "aerotech"
    depth_um: Annotated[Number, Field(ge=0, le=1e5)] = 200
    immersion_index: Annotated[Number, Field(ge=1, le=3)] = 1
    depth_range_um: tuple[Number, Number] = (20, 2000)
    max_commands_per_s: Positive = 1200
    scans: Annotated[Count, Field(ge=1, le=100)] = 1
    origin_mm: tuple[Number, Number, Number] = (0, 0, 0)
    rotation_deg: Annotated[Number, Field(ge=-180, le=180)] = 0
    surface_mm: Annotated[tuple[tuple[Number, Number, Number], ...], Field(max_length=1000)] = ()
    run_up_mm: Annotated[Number, Field(ge=0.01, le=100)] = 2
    travel_speed_mm_per_s: Annotated[Number, Field(ge=1e-3, le=1e4)] = 10
    pause_s: Annotated[Number, Field(ge=0, le=600)] = 0.5
    mark_depth_um: Annotated[Number, Field(ge=0, le=1e5)] = 0
    mark_speed_mm_per_s: Annotated[Number, Field(ge=1e-3, le=1e4)] = 1
    header: _Lines = ("ENABLE X Y Z", "PSOCONTROL X RESET", "PSOOUTPUT X CONTROL 3 0")
    footer: _Lines = ()
    shutter_open: Annotated[_Lines, Field(min_length=1)] = ("PSOCONTROL X ON",)
    shutter_close: Annotated[_Lines, Field(min_length=1)] = ("PSOCONTROL X OFF",)

    @model_validator(mode="before")
    @classmethod
    def _split_lines(cls, table: object) -> object:
        keys = ("header", "footer", "shutter_open", "shutter_close")
        if not isinstance(table, dict):
            return table
        return table | {k: table[k].splitlines() for k in keys if isinstance(table.get(k), str)}

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if not 0 <= self.depth_range_um[0] < self.depth_range_um[1]:
            raise InputError(
                f"depth_range_um is {list(self.depth_range_um)}. Give [shallowest, deepest]."
            )
        if self.shutter_open == self.shutter_close:
            raise InputError("shutter_open and shutter_close are the same. Give each its own line.")
        if self.surface_mm:
            places = np.array(self.surface_mm)[:, :2]
            repeated = len(np.unique(places, axis=0)) < len(places)
            if repeated or np.linalg.matrix_rank(places - places[0]) < 2:
                raise InputError(
                    "the surface map needs three or more points, each once and not all on a line."
                )
        return self

    def surface_y_um(self, layout: Layout) -> float:
        """y of the glass's surface: `depth_um` above the top row at rest."""
        return float(layout.input_positions_um[:, 1].max()) + self.depth_um

    def stage_xy_mm(self, z_um: Floats, x_um: Floats) -> Floats:
        """Rows X and Y of the stage, with the sample turned counterclockwise about the origin."""
        turned = (z_um + 1j * x_um) / 1000 * np.exp(1j * np.radians(self.rotation_deg))
        return np.array([turned.real + self.origin_mm[0], turned.imag + self.origin_mm[1]])
