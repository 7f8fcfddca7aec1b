"""The writing machine and the piece of glass in it."""

import re
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..base.arrays import Floats
from ..base.settings import ANY_CASE, Count, Number, Positive, Settings
from ..errors import InputError, shown
from .focus_depth import Objective, brightest_factor, least_aberration_factor
from .layout import Layout

_Line = Annotated[str, Field(pattern=r"^[\t -~]*$", max_length=500)]
_Lines = Annotated[tuple[_Line, ...], Field(max_length=1000)]

# The lines that depend on a lab's wiring, as each dialect has them unless the lab gives its own.
# PSO is Aerotech's position-synchronised output, to which labs wire the shutter.
_USUAL_LINES: dict[str, dict[str, tuple[str, ...]]] = {
    "aerotech": {
        "header": ("ENABLE X Y Z", "PSOCONTROL X RESET", "PSOOUTPUT X CONTROL 3 0"),
        "shutter_open": ("PSOCONTROL X ON",),
        "shutter_close": ("PSOCONTROL X OFF",),
    },
    "automation1": {
        "header": ("Enable([X,Y,Z])", "PsoReset(X)"),
        "shutter_open": ("PsoOutputOn(X)",),
        "shutter_close": ("WaitForMotionDone([X,Y,Z])", "PsoOutputOff(X)"),
    },
    "zaber": {"shutter_open": ("io set do 1 1",), "shutter_close": ("io set do 1 0",)},
}
_A3200_LINES = _USUAL_LINES["aerotech"]
_LINE_KEYS = ("header", "footer", "shutter_open", "shutter_close")
_MOTION_KEYS = ("acceleration_mm_per_s2", "time_step_s")
# The settings that only some dialects have, by dialect.
_OWN_KEYS = {
    "aerotech": _LINE_KEYS,
    "automation1": _LINE_KEYS,
    "trajectory": _MOTION_KEYS,
    "newport-xps": (*_MOTION_KEYS, "longest_row_s"),
    "zaber": (*_MOTION_KEYS, "longest_row_s", "shutter_open", "shutter_close"),
    "pi": _MOTION_KEYS,
}
_Dialect = Literal["aerotech", "automation1", "trajectory", "newport-xps", "zaber", "pi"]


class Substrate(Settings):
    """The outline of the glass. The paths are centred in its width.

    Parameters
    ----------
    length_mm, width_mm, thickness_mm : float, optional
        Its size along the light, along x and in depth. One that is left out is not checked.
    edge_margin_mm : float
        The strip along each side that stays free.
    """

    length_mm: Positive | None = None
    width_mm: Positive | None = None
    thickness_mm: Positive | None = None
    edge_margin_mm: Annotated[Number, Field(ge=0)] = 0.5


class Writer(Settings):
    """Settings for machine code. Machine X runs along the light, Y along x and Z along y.

    Parameters
    ----------
    dialect : {"aerotech", "automation1", "newport-xps", "zaber", "pi", "trajectory"}
        AeroBasic for an A3200 (`chip.pgm`), AeroScript for an Automation1 (`chip.ascript`), PVT
        files for an XPS (listed in `chip.xps.csv`), Zaber's PVT table (`chip.zaber.csv`), points
        for PI's trajectories (`chip.pi.csv`), or a table of times, positions, velocities and the
        shutter for your own software (`chip.trajectory.csv`).
    depth_um : float
        Depth of the top row of waveguides, at rest.
    immersion_index : float
        Index of the medium between the objective and the glass.
    depth_range_um : (float, float)
        The shallowest and deepest focus that the rule check allows.
    max_commands_per_s : float
        The highest rate of moves that the rule check allows.
    scans : int
        Passes along each waveguide.
    origin_mm : (float, float, float)
        The stage position at which the focus lies on the surface, at z = x = 0.
    rotation_deg : float
        Turn of the sample about the origin, counterclockwise as seen from above.
    surface_mm : sequence of (float, float, float)
        Measured stage positions (X, Y, Z − origin Z) of the surface, which are smoothed.
    run_up_mm : float
        Distance in which the stage gathers speed before a waveguide, and loses it after.
    travel_speed_mm_per_s : float
        Speed between strokes, with the shutter closed.
    pause_s : float
        Dwell before the shutter opens and after it closes.
    mark_depth_um, mark_speed_mm_per_s : float
        Depth and speed of labels and crosses.
    header, footer, shutter_open, shutter_close : str or sequence of str
        ASCII lines that go into the program as they are. The defaults follow the dialect. Zaber
        takes only the last two, as actions.
    axis_signs : (int, int, int)
        −1 for each of X, Y and Z that counts the other way. `write_axis_pattern` checks them.
    depth_factor : float, optional
        Measured focus travel per stage travel. It replaces the estimate from the indices and
        `numerical_aperture`.
    shutter_pause_s : float
        Dwell after the shutter opens and before it closes, outside the glass and on marks.
    program_folder : str
        A3200: the folder on the lab's PC that will hold the parts of a long program.
    load_task : int
        A3200: an idle task, which loads those parts.
    pso_output_pin : str
        Automation1: the `PsoOutputPin` that the shutter is wired to.
    numerical_aperture : float, optional
        Of the objective, as far as the beam fills it. Its spherical aberration then counts in the
        depth factor.
    glass_index : float, optional
        Index of the glass at the writing wavelength, for the depth factor. By default the
        process's, which holds at the wavelength of the guided light.
    cycle_s : float
        The controller's cycle. No move is shorter.
    acceleration_mm_per_s2 : float, optional
        Tables of motion: that of their ramps, 200 by default.
    time_step_s : float, optional
        Tables of motion: a fixed time between rows. For PI it is by default the longest of 10, 5,
        2 and 1 ms that keeps the focus within 10 nm of the paths.
    longest_row_s : float, optional
        XPS and Zaber: the longest time between two rows, 1 s by default.
    writing_wavelength_um : float, optional
        Of the writing laser. With it, `numerical_aperture` gives the depth factor of the brightest
        point on the axis, at `depth_um`.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.Writer(dialect="automation1", axis_signs=(1, -1, 1), depth_factor=1.48).shutter_open
    ('PsoOutputOn(X)',)
    """

    dialect: Annotated[_Dialect, ANY_CASE] = "aerotech"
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
    header: _Lines = _A3200_LINES["header"]
    footer: _Lines = ()
    shutter_open: Annotated[_Lines, Field(min_length=1)] = _A3200_LINES["shutter_open"]
    shutter_close: Annotated[_Lines, Field(min_length=1)] = _A3200_LINES["shutter_close"]
    axis_signs: tuple[Count, Count, Count] = (1, 1, 1)
    depth_factor: Annotated[Number, Field(ge=0.3, le=6)] | None = None
    shutter_pause_s: Annotated[Number, Field(ge=0, le=60)] = 0.02
    program_folder: Annotated[str, Field(max_length=200)] = ""
    load_task: Annotated[Count, Field(ge=0, le=31)] = 2
    pso_output_pin: Annotated[str, Field(pattern=r"^[A-Za-z0-9]+$")] = "iXC4DedicatedOutput"
    numerical_aperture: Annotated[Number, Field(gt=0, le=1.7)] | None = None
    glass_index: Annotated[Number, Field(ge=1, le=5)] | None = None
    cycle_s: Annotated[Number, Field(ge=1e-5, le=0.1)] = 0.001
    acceleration_mm_per_s2: Annotated[Number, Field(ge=0.1, le=1e6)] | None = None
    time_step_s: Annotated[Number, Field(gt=0, le=1)] | None = None
    longest_row_s: Annotated[Number, Field(gt=0, le=1000)] | None = None
    writing_wavelength_um: Annotated[Number, Field(ge=0.2, le=11)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _lines_for_the_dialect(cls, table: object) -> object:
        """Split texts into lines, and fill in the dialect's own header and shutter lines."""
        if not isinstance(table, dict):
            return table
        texts = [key for key in _LINE_KEYS if isinstance(table.get(key), str)]
        table = table | {key: table[key].splitlines() for key in texts}
        dialect = str(table.get("dialect", "aerotech")).strip().lower()
        for key, lines in _USUAL_LINES.get(dialect, {}).items():
            # A copy or a saved design carries the defaults of the dialect that it had before.
            usual = [
                f(own[key]) for own in _USUAL_LINES.values() if key in own for f in (tuple, list)
            ]
            if table.get(key, lines) in usual:
                table[key] = lines
        return table

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        """Refuse settings that are each possible, but not together."""
        if not 0 <= self.depth_range_um[0] < self.depth_range_um[1]:
            raise InputError(
                f"depth_range_um is {list(self.depth_range_um)}. Give [shallowest, deepest]."
            )
        if not set(self.axis_signs) <= {1, -1}:
            raise InputError(
                f"axis_signs is {list(self.axis_signs)}. Give 1 or -1 for each of X, Y and Z."
            )
        if not re.fullmatch(r"[ !#-:<-~]*", self.program_folder):
            raise InputError(
                f"program_folder is {shown(self.program_folder)}. Choose a folder whose path is "
                "ASCII, without quotes or semicolons. In a design file, put it in single quotes."
            )
        if self.shutter_open == self.shutter_close:
            raise InputError("shutter_open and shutter_close are the same. Give each its own line.")
        if (self.numerical_aperture or 0) >= self.immersion_index:
            raise InputError(
                f"numerical_aperture is {self.numerical_aperture:g}, which needs a medium of a "
                f"higher index than {self.immersion_index:g}. Set immersion_index."
            )
        if self.writing_wavelength_um and not self.numerical_aperture:
            raise InputError(
                "writing_wavelength_um counts only with a numerical_aperture. Add one."
            )
        self._check_for_the_dialect()
        if self.surface_mm:
            places = np.array(self.surface_mm)[:, :2]
            if np.linalg.matrix_rank(places - places[0]) < 2:
                raise InputError("the surface map needs three or more points, not all on a line.")
        return self

    def _check_for_the_dialect(self) -> None:
        """Refuse settings that the dialect would ignore, or that its controller cannot follow."""
        unset = [None, (), *(lines for own in _USUAL_LINES.values() for lines in own.values())]
        for key in (*_LINE_KEYS, *_MOTION_KEYS, "longest_row_s"):
            if key not in _OWN_KEYS[self.dialect] and getattr(self, key) not in unset:
                raise InputError(f"the dialect {self.dialect!r} has no {key}. Leave it out.")
        for key in ("time_step_s", "longest_row_s"):
            if (getattr(self, key) or np.inf) < self.cycle_s:
                raise InputError(f"{key} is under the cycle_s of {self.cycle_s:g}. Change one.")
        if self.time_step_s and self.longest_row_s:
            raise InputError("with time_step_s all rows are equally long. Leave longest_row_s out.")
        cycles = (self.time_step_s or 0) / self.cycle_s
        if self.dialect != "trajectory" and abs(cycles - round(cycles)) > 1e-6:
            raise InputError(
                f"time_step_s is {cycles:g} times the cycle_s of {self.cycle_s:g}. Use a whole "
                "number of cycles."
            )
        actions = "".join(self.shutter_open + self.shutter_close)
        if self.dialect == "zaber" and not re.fullmatch(r"[A-Za-z][\w .;+-]*", actions):
            raise InputError(
                "shutter_open and shutter_close go into a cell of Zaber's table. Write them as "
                '"io set do 1 1", with no commas or quotes.'
            )

    def surface_y_um(self, layout: Layout) -> float:
        """Where the surface of the glass lies: `depth_um` above the top row at rest.

        Parameters
        ----------
        layout : Layout
            The paths.

        Returns
        -------
        float
            y in µm.
        """
        return float(layout.input_positions_um[:, 1].max()) + self.depth_um

    def stage_xy_mm(self, z_um: Floats, x_um: Floats) -> Floats:
        """Where the stage stands for points in the glass.

        Parameters
        ----------
        z_um, x_um : ndarray
            The points, in µm.

        Returns
        -------
        ndarray
            The rows X and Y, in mm.
        """
        turned = (z_um + 1j * x_um) / 1000 * np.exp(1j * np.radians(self.rotation_deg))
        sign_x, sign_y, _ = self.axis_signs
        origin_x, origin_y, _ = self.origin_mm
        return np.array([origin_x + sign_x * turned.real, origin_y + sign_y * turned.imag])

    def focus_per_stage_travel(self, index: float) -> float:
        """How many times further the focus moves in depth than the stage.

        Parameters
        ----------
        index : float
            The refractive index of the glass.

        Returns
        -------
        float
            `depth_factor` if it is set. Else `index` / `immersion_index`, or with a
            `numerical_aperture` the depth at which the wavefront's error over an evenly lit pupil
            is least. With `writing_wavelength_um` too, it is that of the brightest point.
        """
        index = self.glass_index or index
        if self.depth_factor or not self.numerical_aperture:
            return self.depth_factor or index / self.immersion_index
        objective = Objective(self.numerical_aperture, self.immersion_index, index)
        if self.writing_wavelength_um:
            return brightest_factor(objective, self.depth_um, self.writing_wavelength_um)
        return least_aberration_factor(objective)

    @property
    def shortest_move_s(self) -> float:
        """One cycle, or two in a table of motion, where each move has a ramp besides."""
        # Rounding the numbers of a program must not take a move below it.
        return 1.001 * self.cycle_s * (2 if "time_step_s" in _OWN_KEYS[self.dialect] else 1)
