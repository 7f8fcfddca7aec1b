"""The smaller tables of a design file: protocol, symmetries, chip, launch, readout and ports."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from ..base.arrays import Floats
from ..base.defaults import DEFAULT_PERIODS, DEFAULT_PITCH_UM, DEFAULT_SIGNS
from ..base.scaling import LENGTH, RATE, UNSCALED, not_scalable
from ..base.settings import ANY_CASE, Count, Number, Positive, Settings, SiteName
from ..errors import InputError, located, one_of, shown
from ..glass.laws import BendShape, Routing
from ..layout.layout import Layout
from ..model.cell import EVERY_KIND, MAX_CELL_SITES, Cell
from ..model.lattice import Lattice
from ..model.launch import DIRECTIONS, MAX_POWER_W, BeamShape
from ..model.motion import MAX_LENGTH_MM
from ..model.operators import Symmetry
from ..model.paper.cell import FOUR_SITE
from ..model.paper.protocols import VARIANTS, in_variant
from ..model.parameters import parse_parameter
from ..model.preset_values import PRESETS
from ..model.presets import preset
from ..model.protocol import MAX_STEPS, Protocol, Step
from ..model.schedule import SIGN_POLICIES
from ..routing.pipeline import MAX_PITCH_UM
from ..simulation.ideal import MAX_PERIODS
from .named_files import layout_in
from .own_paths import OwnPaths

FORMAT = 1
MAX_SCAN_POINTS = 1024
_PRESET_PARAMETERS = ("J", "J_prime", "delta", "switch", "mix")
_OWN_PATHS = not_scalable("the paths of chip.layout_file are taken as they are")
_BEAM = not_scalable("the light that a beam gives each site depends on their spacing")


def _plain(value: object) -> object:
    """Nested values without numpy types, tuples or `Path` objects."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, Layout):
        return OwnPaths(value)
    if isinstance(value, PathLike):
        return str(value)
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _saved(value: object) -> object:
    """For JSON and TOML, with paths of the user's own by their name."""
    if isinstance(value, dict):
        return {key: _saved(entry) for key, entry in value.items()}
    return str(value) if isinstance(value, OwnPaths) else value


# Checked by what uses it. A numpy value becomes a plain one, so that it can be saved.
PlainValue = Annotated[Any, BeforeValidator(_plain)]
# The value of any setting, as a sample gives it.
SettingValue = Annotated[PlainValue, PlainSerializer(_saved)]


def _own_paths(source: object) -> OwnPaths:
    """The value of `chip.layout_file`, from a `Layout` or from the name of a file."""
    if isinstance(source, OwnPaths):
        return source
    if isinstance(source, Layout):
        return OwnPaths(source)
    if not (isinstance(source, str | PathLike) and str(source).isprintable()):
        raise InputError(f"{shown(source)} is no file name. Give one in quotes, or a Layout.")
    file = Path(str(source).replace("\\", "/"))
    return OwnPaths(layout_in(file), str(file.absolute()))


_LayoutFile = Annotated[
    OwnPaths, PlainValidator(_own_paths), PlainSerializer(str), WithJsonSchema({"type": "string"})
]


def storable(value: object) -> object:
    """A complex number as text, since TOML has none."""
    return str(value) if isinstance(value, complex) else value


def _letters(kinds: object) -> object:
    return tuple(kinds) if isinstance(kinds, str) else kinds


class StepTable(Settings):
    """One of the [[protocol.steps]] tables.

    Parameters
    ----------
    couplings : mapping
        By bond, in 1/T. A value may be text, such as "-Jp".
    potentials : mapping
        By kind or by site, in 1/T. A site gets the sum.
    duration : float, optional
        Relative to the other steps, and 1 by default.
    losses : mapping, optional
        By kind or by site, in 1/T.
    pair_couplings : sequence of (site, site, value), optional
        Each replaces its bond's value for that one pair.
    """

    couplings: dict[str, PlainValue] = Field(default_factory=dict)
    potentials: dict[str, PlainValue] = Field(default_factory=dict)
    duration: Positive | None = None
    losses: dict[str, PlainValue] | None = None
    pair_couplings: PlainValue = None


class ProtocolTable(Settings):
    """A preset with its parameters, or steps of the user's own. Values are in 1/T.

    Attributes
    ----------
    preset, variant, J, J_prime, delta, switch, mix : optional
        As for `preset`.
    steps : tuple of StepTable, optional
    kinds : tuple of str, optional
        The kinds of site that take part in the steps. By default, all.
    potentials, losses : mapping, optional
        By kind or by site. They hold in every step, on top of the step's own.
    """

    preset: str | None = None
    variant: str = "left"
    J: PlainValue = None
    J_prime: PlainValue = None
    delta: PlainValue = None
    switch: PlainValue = None
    mix: PlainValue = None
    steps: Annotated[tuple[StepTable, ...], Field(max_length=MAX_STEPS)] | None = None
    kinds: Annotated[tuple[str, ...], BeforeValidator(_letters)] | None = None
    potentials: dict[str, PlainValue] | None = None
    losses: dict[str, PlainValue] | None = None

    @field_validator("preset")
    @classmethod
    def _known_preset(cls, name: str | None) -> str | None:
        return None if name is None else one_of("preset", name, PRESETS)

    @field_validator("variant")
    @classmethod
    def _known_variant(cls, name: str) -> str:
        return one_of("variant", name, VARIANTS)

    @model_validator(mode="after")
    def _makes_a_protocol(self) -> Self:
        # Steps can be checked only together with the lattice.
        if self.preset or self.steps is None:
            self.make()
        return self

    def make(self, cell: Cell | None = None) -> Protocol:
        """The protocol that this table describes.

        Parameters
        ----------
        cell : Cell, optional
            The cell for steps of your own, by default the four-site cell. A preset has its own.

        Returns
        -------
        Protocol
            In the chosen variant.
        """
        protocol = self._own_steps(cell)
        if self.potentials or self.losses:
            return protocol.in_every_step(potentials=self.potentials, losses=self.losses)
        return protocol

    def _own_steps(self, cell: Cell | None) -> Protocol:
        """The preset or the listed steps, before the values that hold in every step are added."""
        given = {k: getattr(self, k) for k in _PRESET_PARAMETERS if getattr(self, k) is not None}
        if self.preset and self.steps is None:
            if self.kinds:
                raise InputError("kinds belongs to steps of your own. Leave it out of a preset.")
            return preset(self.preset, variant=self.variant, **given)
        if self.preset or self.steps is None:
            raise InputError(
                'give either a preset, such as "fermionic-trs", or [[protocol.steps]].'
            )
        if given:
            raise InputError(f"{', '.join(given)} belongs to a preset. Put the value in the steps.")
        steps = (
            Step(s.couplings, s.potentials, s.duration or 1, s.losses or {}, s.pair_couplings or ())
            for s in self.steps
        )
        protocol = Protocol(steps, kinds=self.kinds or EVERY_KIND, cell=cell or FOUR_SITE)
        return in_variant(protocol, self.variant)


class SymmetryTable(Settings):
    """One of the [[symmetries]] tables: an operator for `analyze` to try.

    Parameters
    ----------
    relation : str
        What it must do to H, as in `Symmetry`.
    matrix : sequence of rows
        One row for each site of the cell. An entry may be text, such as "1j".
    name : str
        By default the relation.
    alternates : bool
        Whether its sign changes from cell to cell.
    """

    relation: str
    matrix: Annotated[tuple[tuple[PlainValue, ...], ...], Field(max_length=MAX_CELL_SITES)]
    name: Annotated[str, Field(max_length=200)] = ""
    alternates: bool = False

    def make(self) -> Symmetry:
        """The operator."""
        rows = [[parse_parameter("an entry", v, steps=1) for v in row] for row in self.matrix]
        return Symmetry(self.relation, rows, self.name, alternates=self.alternates)


class ChipTable(Settings):
    """How the chip is drawn.

    Attributes
    ----------
    periods : int
        Of a protocol. An [array] has a length instead.
    pitch_um : float
        The distance between neighbouring sites at rest.
    signs : {"periodic", "tracked"}
        As for `make_schedule`.
    routing : {"return", "direct"}
        Whether waveguides go back to rest after each step.
    gap_um, bend_radius_mm, bend_shape : optional
        The couplers' smallest gap, tightest bend and shape of bend. By default the process's.
    coupling_factor : float, optional
        Draw for a glass that couples this many times as strongly as the process says.
    keep_order : bool, optional
        For direct routing: let no waveguide pass over one that is written after it. Uneven glass,
        loss and values by site or pair turn this on.
    cut_mm : float, optional
        Saw the chip off at this z, counted from the start of the lattice.
    layout_file : path or Layout, optional
        Paths of your own, as a table, GDSII or OASIS. They are used as they are.
    """

    periods: Annotated[Count, Field(ge=1, le=MAX_PERIODS), UNSCALED] = DEFAULT_PERIODS
    pitch_um: Annotated[Number, Field(ge=0.1, le=MAX_PITCH_UM), UNSCALED] = DEFAULT_PITCH_UM
    signs: Annotated[str, UNSCALED] = DEFAULT_SIGNS
    routing: Annotated[Routing, ANY_CASE, UNSCALED] = "return"
    gap_um: Annotated[Positive | None, UNSCALED] = None
    bend_radius_mm: Annotated[Positive | None, UNSCALED] = None
    bend_shape: Annotated[Annotated[BendShape, ANY_CASE] | None, UNSCALED] = None
    coupling_factor: Annotated[Annotated[Number, Field(ge=0.5, le=2)] | None, UNSCALED] = None
    keep_order: Annotated[bool | None, UNSCALED] = None
    cut_mm: Annotated[Annotated[Number, Field(ge=0.01, le=MAX_LENGTH_MM)] | None, LENGTH] = None
    layout_file: Annotated[_LayoutFile | None, _OWN_PATHS] = None

    @field_validator("signs")
    @classmethod
    def _known_policy(cls, name: str) -> str:
        return one_of("sign policy", name, SIGN_POLICIES)


class PhaseScanTable(Settings):
    """A scan of the relative phase φ in the input (first + exp(iφ) second) / √2.

    Parameters
    ----------
    sites : (str, str)
        The first site and the second.
    points : int
        The phases are φ = 2πn / points, for n from 0 to points − 1.
    """

    sites: tuple[SiteName, SiteName]
    points: Annotated[Count, Field(ge=2, le=MAX_SCAN_POINTS)] = 16

    @property
    def phases_rad(self) -> Floats:
        """The phase of each point."""
        return 2 * np.pi * np.arange(self.points) / self.points


class LaunchTable(Settings):
    """The [launch] table: where light enters.

    Parameters
    ----------
    sites : sequence of str, optional
        Each gets a prediction of its own. `Design.launch_sites` gives the default.
    beam : BeamShape, optional
        A focused beam that is aimed at each of `sites`, in place of the waveguide's mode.
    states : mapping, optional
        Superpositions by name, each with amplitudes by site such as 1 or "1j". See `Launch`.
    power_w : float, optional
        The peak power of each launch inside the glass. Without it, light is linear.
    direction : {"forward", "backward", "both"}
        Backward light enters through the output facet. With both, its launches are named as
        "A_1_0 backward".
    phase_scan : mapping, optional
        Two `sites` that are lit together, and the number of `points` of their relative phase.
    """

    sites: Annotated[Annotated[tuple[SiteName, ...], Field(min_length=1)] | None, UNSCALED] = None
    beam: Annotated[BeamShape | None, _BEAM] = None
    states: Annotated[
        dict[str, Annotated[dict[str, PlainValue], Field(min_length=1)]] | None, UNSCALED
    ] = None
    power_w: Annotated[Annotated[Number, Field(ge=0, le=MAX_POWER_W)] | None, RATE] = None
    direction: Annotated[Literal["forward", "backward", "both"], ANY_CASE, UNSCALED] = "forward"
    phase_scan: Annotated[PhaseScanTable | None, UNSCALED] = None

    @property
    def directions(self) -> tuple[str, ...]:
        """Each direction in which light is sent."""
        return DIRECTIONS if self.direction == "both" else (self.direction,)

    @field_validator("states")
    @classmethod
    def _storable(cls, states: dict[str, dict[str, object]] | None) -> object:
        for name in states or ():
            _refuse_unusable_name(name, "state")
        return states and {
            name: {site: storable(v) for site, v in state.items()} for name, state in states.items()
        }


def _refuse_unusable_name(name: str, of_what: str) -> None:
    if not (0 < len(name) <= 40 and name.isprintable() and name == name.strip()):
        raise InputError(f"{shown(name)} cannot name a {of_what}. Use 1 to 40 characters.")


_Members = Annotated[
    tuple[SiteName, ...],
    BeforeValidator(lambda members: [members] if isinstance(members, str) else members),
    Field(min_length=1),
]


class ReadoutTable(Settings):
    """The [readout] table: groups of sites whose light is summed.

    Parameters
    ----------
    groups : mapping
        By name, the kinds of site and the single sites of each group. Groups may overlap.
    """

    groups: Annotated[dict[str, _Members], Field(min_length=1, max_length=256)]

    @field_validator("groups")
    @classmethod
    def _named(cls, groups: dict[str, tuple[str, ...]]) -> object:
        for name in groups:
            _refuse_unusable_name(name, "group")
        if len({name.casefold() for name in groups}) < len(groups):
            raise InputError("two groups have the same name. Give each its own.")
        return groups


class PortsTable(Settings):
    """The [ports] table: sites that fan in from, and out to, a fibre array.

    Parameters
    ----------
    inputs, outputs : sequence of str
        From low x to high x, in one level row on their facet.
    pitch_um : float
        The distance between neighbouring fibres, in µm.
    """

    inputs: Annotated[tuple[SiteName, ...], Field(max_length=256)] = ()
    outputs: Annotated[tuple[SiteName, ...], Field(max_length=256)] = ()
    pitch_um: Annotated[Number, Field(ge=10, le=5000)] = 127

    @model_validator(mode="after")
    def _has_a_port(self) -> Self:
        if not self.inputs + self.outputs:
            raise InputError('there is no port. Add inputs or outputs, as inputs = ["A_0"].')
        return self

    def spelt_for(self, sites: Lattice | Layout) -> "PortsTable":
        """Check the ports against the sites that there are.

        Parameters
        ----------
        sites : Lattice or Layout

        Returns
        -------
        PortsTable
            With each name spelt as in `sites.sites`.
        """
        spelt = {}
        for key, given in ("inputs", self.inputs), ("outputs", self.outputs):
            with located(f"ports.{key}"):
                spelt[key] = names = tuple(map(sites.name_of, given))
                if twice := [name for name in names if names.count(name) > 1]:
                    raise InputError(f"{twice[0]} is listed twice. A site has one port at most.")
        return self.replace(**spelt)


def refuse_other_format(table: Mapping[str, object]) -> None:
    """Refuse a file of another format before any of its keys is misread."""
    if (version := table.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"format is {shown(version)}, but this version reads format = {FORMAT}. "
            "Correct it, or upgrade waveguide_designer."
        )
