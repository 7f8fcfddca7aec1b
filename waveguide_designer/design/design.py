"""A whole design, as a design file describes it.

`Design` checks its tables against each other, and makes from them what the rest of the package
works on: the lattice, the protocol or array, the launches, and the design of each array of a
sample. assembly.py turns it into paths.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..base.arrays import Floats
from ..base.defaults import DEFAULT_DEPTH_UM
from ..base.scaling import UNSCALED
from ..base.settings import Count, Settings
from ..errors import FabricationError, InputError, located, one_of, warn
from ..glass.process import PROCESS_PRESETS, Process
from ..layout.layout import Layout
from ..layout.writer import Writer
from ..model.array import WaveguideArray
from ..model.cell import EVERY_KIND
from ..model.disorder import DesignedDisorder
from ..model.hamiltonian import StepTerms
from ..model.lattice import Lattice
from ..model.launch import Launch
from ..model.operators import Symmetry
from ..model.paper.cell import FOUR_SITE
from ..model.preset_values import preset_defaults
from ..model.protocol import Protocol
from ..model.schedule import Schedule, make_schedule
from ..model.slicing import bounds_until
from ..optics.grid import WaveSettings
from ..routing.continuous.placement import bond_vectors_um, rest_positions_um
from ..routing.cut import CutInProtocol, caution_of_cuts, cut_in_protocol, removed_length_mm
from ..routing.pipeline import make_route, solve_route
from ..routing.stepwise import Route
from ..simulation.beyond_laws import self_focusing
from ..simulation.ideal import simulate_array, simulate_steps
from ..simulation.launch import Launches, has_power, kerr_rates
from ..simulation.prediction import Prediction
from .array_table import ArrayTable
from .lattice_table import LatticeTable
from .light import as_beam, lit_sites, named_apart, plain_launches, scan_sites, site_groups
from .named_files import with_files_read
from .sample_table import SampleTable
from .series import arrays_of
from .setting_names import tables_for, tables_with
from .tables import (
    FORMAT as FORMAT,
    ChipTable,
    LaunchTable,
    PortsTable,
    ProtocolTable,
    ReadoutTable,
    SymmetryTable,
    refuse_other_format as refuse_other_format,
)

if TYPE_CHECKING:
    from ..routing.direct.warm_start import WarmStarts

_NO_LATTICE = (
    "protocol is missing. Add a [protocol] table, or an [array]. Only paths of your own need "
    "neither: name them as chip.layout_file."
)


class Design(Settings):
    """Every choice for one chip. Its attributes are the tables of the design file.

    Parameters
    ----------
    protocol, array : dict
        One of the two: steps between pairs of waveguides, or waveguides that couple all the time.
        Paths of your own need neither: give `chip={"layout_file": …}` a file or a `Layout`.
    lattice, chip, process, launch, readout, writer, sample, wave, disorder, ports : dict, optional
        The other tables, with the keys that docs/design-file.md lists. Files that they name are
        found relative to the working folder.
    symmetries : list of dict, optional
        Operators of your own, for `analyze`.
    name : str, optional
    format : int
        The version of the design file.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> design = wd.Design(
    ...     lattice={"type": "honeycomb", "shape": "hexagon", "cells": [3]},
    ...     array={"length_mm": 100, "helix": {"radius_um": 8, "period_mm": 10}},
    ...     chip={"pitch_um": 15},
    ... )
    >>> design.simulate_ideal()
    Prediction, ideal model: 1 launches, 11 times, 54 sites
    """

    # Each setting declares how it scales with the experiment's length: see base/scaling.py.
    format: Annotated[Count, UNSCALED] = FORMAT
    name: Annotated[str, Field(max_length=200), UNSCALED] = ""
    protocol: Annotated[ProtocolTable | None, UNSCALED] = None
    array: ArrayTable | None = None
    lattice: Annotated[LatticeTable, UNSCALED] = LatticeTable()
    chip: ChipTable = ChipTable()
    process: Annotated[Process, UNSCALED] = Field(
        default_factory=lambda: Process.preset(PROCESS_PRESETS[0])
    )
    launch: LaunchTable = LaunchTable()
    writer: Annotated[Writer | None, UNSCALED] = None
    sample: Annotated[SampleTable | None, UNSCALED] = None
    wave: Annotated[WaveSettings, UNSCALED] = WaveSettings()
    symmetries: Annotated[
        Annotated[tuple[SymmetryTable, ...], Field(max_length=20)] | None, UNSCALED
    ] = None
    disorder: DesignedDisorder | None = None
    ports: Annotated[PortsTable | None, UNSCALED] = None
    readout: Annotated[ReadoutTable | None, UNSCALED] = None

    @model_validator(mode="before")
    @classmethod
    def _with_its_files(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        refuse_other_format(table)
        return with_files_read(table)

    @field_validator("process", mode="before")
    @classmethod
    def _from_preset(cls, table: object) -> object:
        if isinstance(table, dict) and ("preset" in table or not table):
            keys = dict(table)
            return Process.preset(keys.pop("preset", PROCESS_PRESETS[0]), **keys)
        return table

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        """Check what depends on several tables, by making everything short of the paths."""
        if self.protocol and self.array:
            raise InputError("there is both a [protocol] and an [array]. Keep one.")
        with located("launch"):
            kerr_rates([Launch("any", None, self.launch.power_w)], self.process.kerr_per_mm_per_w)
        if self.has_lattice:
            self._check_lattice()
        else:
            self._refuse_tables_of_a_lattice()
        if own := self.chip.layout_file:
            if self.disorder:
                raise InputError(
                    f"[disorder] changes the paths, but those of {own} are taken as they are. "
                    "Leave the table out."
                )
            removed_length_mm(own.layout.length_mm, self.chip.cut_mm or 0)
        if self._has_waveguides:
            self.launch_sites()
            if self.readout:
                self.site_groups()
            if self.ports:
                self.__dict__["ports"] = self.ports.spelt_for(self._sites())
        if self.sample is None and self.disorder and self.disorder.realisations > 1:
            self.__dict__["sample"] = SampleTable()
        with located("sample"):
            self.arrays()
        return self

    def _refuse_tables_of_a_lattice(self) -> None:
        """Without a lattice, a design serves paths: its own, or those given to a command."""
        for_paths = {"process", "launch", "ports", "writer", "sample"} & self.model_fields_set
        of_lattice = self.lattice != LatticeTable() or self.disorder or self.symmetries
        if of_lattice or not (for_paths or self.chip.layout_file):
            raise InputError(_NO_LATTICE)

    def _check_lattice(self) -> None:
        """Check the lattice against its protocol or array, and against the chip's settings."""
        self.lattice.refuse_other_pitch(self.chip.pitch_um)
        lattice = self.make_lattice()
        if self.array:
            if self.chip.periods != ChipTable().periods:
                raise InputError("chip.periods belongs to a protocol. Set array.length_mm instead.")
            removed_length_mm(self._nominal_array.length_mm, self.chip.cut_mm or 0)
        elif (protocol := self._plain_steps) and not protocol.is_uniform:
            with located("protocol"):
                StepTerms(protocol, lattice)
        self.make_symmetries()
        with located("chip"):
            self.drawing_process()
        if self.chip.cut_mm and self.ports and self.ports.outputs:
            raise InputError(
                "chip.cut_mm saws off the fans that lead to ports.outputs. Leave one of them out."
            )

    @property
    def has_lattice(self) -> bool:
        """Whether there is a [protocol] or an [array], and so an ideal model."""
        return bool(self.protocol or self.array)

    @property
    def _has_waveguides(self) -> bool:
        return self.has_lattice or self.chip.layout_file is not None

    @property
    def title(self) -> str:
        """The design's name, or else its protocol's."""
        if self.protocol:
            return self.name or self.protocol.preset or "custom"
        return self.name or ("array" if self.array else "chip")

    @property
    def periods(self) -> int:
        """The number of periods up to the output facet. The last may be cut short."""
        if self.array:
            bounds_mm = self._nominal_array.period_bounds_mm
        elif self.chip.layout_file and not self.protocol:
            bounds_um = self.chip.layout_file.layout.period_bounds_um
            bounds_mm = (bounds_um - bounds_um[0]) / 1000
        else:
            return cut.periods if (cut := self._cut_in_protocol) else self.chip.periods
        return len(bounds_until(bounds_mm, self.chip.cut_mm) if self.chip.cut_mm else bounds_mm) - 1

    def make_protocol(self) -> Protocol:
        """The protocol. For an [array], one period of its bulk, which serves bands only."""
        return self._steps or self.make_array().protocol

    @cached_property
    def _steps(self) -> Protocol | None:
        """The [protocol] with its disorder."""
        if self._plain_steps is None or self.disorder is None:
            return self._plain_steps
        with located("disorder"):
            in_mm = self.disorder.detuning_per_mm
            lengths_mm = self.replace(disorder=None, sample=None)._step_lengths_mm if in_mm else 0
            return self.disorder.applied_to(self._plain_steps, self._lattice, period_mm=lengths_mm)

    @cached_property
    def _plain_steps(self) -> Protocol | None:
        """The [protocol] without disorder."""
        if self.protocol is None:
            return None
        cell = self.lattice.make_cell()
        with located("protocol"):
            protocol = self.protocol.make(cell)
        # A drive on a square lattice needs more than its one site in a cell.
        finer = self.lattice.type == "square" and protocol.cell.name == "two-site-square"
        if cell not in (None, protocol.cell) and not finer:
            raise InputError(
                f'preset {protocol.name} needs lattice.type = "{protocol.cell.name}". Use that, '
                "or write [[protocol.steps]] for this lattice."
            )
        return protocol

    def make_lattice(self) -> Lattice:
        """The finite lattice, with only the kinds of site that take part.

        Paths of your own give a network without bonds, with each site where its waveguide ends.
        """
        return self._lattice

    @cached_property
    def _lattice(self) -> Lattice:
        if not self.has_lattice:
            if self.chip.layout_file is None:
                raise InputError(_NO_LATTICE)
            return self.chip.layout_file.lattice(self.chip.pitch_um)
        if protocol := self._plain_steps:
            return self.lattice.make(protocol.cell, protocol.kinds)
        return self.lattice.make(self.lattice.make_cell() or FOUR_SITE, EVERY_KIND)

    def make_array(self) -> WaveguideArray:
        """The waveguides of the [array] table, with the rates of their bonds."""
        return self._array

    @cached_property
    def _array(self) -> WaveguideArray:
        array = self._nominal_array
        by_pitch = self.array and self.array.couplings_per_mm is None and array.unrolled is array
        if not (array.motion or array.displacements_um) or by_pitch:
            return array
        # What motion does to phases and rates depends on the bonds' real lengths.
        return replace(array, spacing_um=bond_vectors_um(array.unrolled, self.drawing_process()))

    @cached_property
    def _nominal_array(self) -> WaveguideArray:
        """The [array] with its disorder, before its sites are placed."""
        lattice = self.make_lattice()
        if self.array is None:
            if self.protocol is None:
                raise InputError("paths of your own have no bonds, and so no bands or invariants.")
            raise InputError("the design has a [protocol] and no [array]. Use make_protocol.")
        with located("array"):
            array = self.array.make(lattice, self.process, self.chip.pitch_um)
        with located("disorder"):
            return self.disorder.applied_to(array) if self.disorder else array

    def make_symmetries(self) -> list[Symmetry]:
        """The operators of [[symmetries]]."""
        operators, sites = [], len(self.make_lattice().cell.kinds)
        for number, table in enumerate(self.symmetries or (), start=1):
            with located(f"symmetries[{number}]"):
                operators.append(table.make())
                if len(table.matrix) != sites:
                    raise InputError(f"the cell has {sites} sites. Give the matrix a row for each.")
        return operators

    def make_schedule(self) -> Schedule:
        """The couplers of the protocol, step by step."""
        lattice = self.make_lattice()
        if self._steps is None:
            raise InputError("an [array] couples all the time, so it has no schedule of steps.")
        return make_schedule(self._steps, lattice, self.chip.periods, self.chip.signs)

    def drawing_process(self) -> Process:
        """The process that the paths are drawn for: the design's, with the choices in [chip]."""
        return self.process.drawn_with(
            gap_um=self.chip.gap_um,
            bend_radius_mm=self.chip.bend_radius_mm,
            bend_shape=self.chip.bend_shape,
            coupling_factor=self.chip.coupling_factor,
        )

    def launch_sites(self) -> list[str]:
        """Every site that a launch lights or a beam is aimed at.

        By default the input ports, the middle of the bottom edge, or a network's first site. On
        the four-site lattice it is a red and a blue site of the bottom edge.
        """
        lit = *lit_sites(self._plain_launches()), *scan_sites(self.launch, self._sites())
        return list(dict.fromkeys(lit))

    def _sites(self, layout: Layout | None = None) -> Lattice | Layout:
        """What knows the names of the sites: the given paths, the lattice, or the user's paths."""
        if layout is not None:
            return layout
        own = self.chip.layout_file
        return own.layout if own and not self.has_lattice else self.make_lattice()

    def _plain_launches(self, layout: Layout | None = None) -> list[Launch]:
        lattice = self.make_lattice() if self.has_lattice else None
        return plain_launches(self.launch, self.ports, self._sites(layout), lattice)

    def site_groups(self, layout: Layout | None = None) -> dict[str, list[str]]:
        """The groups of sites whose light is summed.

        Without a [readout] they are red (A, C) and blue (B, D) on the four-site lattice, else the
        kinds of site, else the two sites of the phase scan.

        Parameters
        ----------
        layout : Layout, optional
            The paths, for a design that has neither a lattice nor paths of its own.

        Returns
        -------
        dict
            The sites of each group, by the group's name.
        """
        sites = self.make_lattice() if self.has_lattice else self._sites(layout)
        return site_groups(self.readout, self.launch, sites)

    def make_launches(self, layout: Layout | None = None) -> list[Launch]:
        """The sites, beams and states of [launch], for any model.

        Parameters
        ----------
        layout : Layout, optional
            Paths whose inputs the beams meet, in place of the design's own.

        Returns
        -------
        list of Launch
            The forward ones come first. The points of a phase scan are not among them.
        """
        launches, table = self._plain_launches(layout), self.launch
        if table.beam:
            sites, facet = self._sites(layout), cache(self._facet)
            launches = [
                each
                if each.name in (table.states or ())
                else as_beam(each, table.beam, sites, self.process, facet)
                for each in launches
            ]
        return named_apart(launches, table)

    def _facet(self, direction: str) -> tuple[Floats, Floats] | None:
        """The places and slopes of the sites where light enters. None if fibres lead to them."""
        backward = direction == "backward"
        if self.ports and (self.ports.outputs if backward else self.ports.inputs):
            return None
        places_um = self.make_lattice().positions * self.chip.pitch_um
        if self.array is None:
            return places_um, np.zeros(2)
        array = self.make_array().unrolled
        z_mm = np.array([self.chip.cut_mm or array.length_mm] if backward else [0.0])
        places = places_um @ (1, 1j)
        try:
            if self.array.couplings_per_mm is not None or not self.make_array().is_uniform:
                places = rest_positions_um(array, self.drawing_process(), z_mm)[0]
        except FabricationError:
            warn("no places give the array's couplings, so the beam takes them from chip.pitch_um.")
        places = places + array._displaced_um(z_mm)[0]
        slopes = array._motion_um(z_mm, slope=True) + array._displaced_um(z_mm, slope=True)[0]
        slopes /= -1000 if backward else 1000
        return np.column_stack([places.real, places.imag]), np.column_stack(
            [slopes.real, slopes.imag]
        )

    def linear(self) -> "Design":
        """The same design with light that is too weak for the Kerr effect."""
        return (
            self.replace(launch=self.launch.replace(power_w=None)) if self.launch.power_w else self
        )

    def control(self) -> "Design":
        """One array of this design without vacancies, disorder, loss or values by site and pair."""
        protocol, array = self.protocol, self.array

        def by_kind(values: Mapping[str, Any] | None) -> dict[str, Any]:
            cell = self.make_lattice().cell
            return {k: v for k, v in (values or {}).items() if cell.find_kind(k) is not None}

        if protocol:
            steps = protocol.steps and [
                step.replace(potentials=by_kind(step.potentials), losses=None, pair_couplings=None)
                for step in protocol.steps
            ]
            potentials = by_kind(protocol.potentials) or None
            protocol = protocol.replace(steps=steps, potentials=potentials, losses=None)
        if array:
            offsets = array.offsets_um
            array = array.replace(
                detunings_per_mm=by_kind(array.detunings_per_mm),
                losses_per_mm=None,
                pair_couplings_per_mm=None,
                offsets_um=(by_kind(offsets) or None) if isinstance(offsets, dict) else offsets,
            )
        return self.replace(
            name="",
            protocol=protocol,
            array=array,
            lattice=self.lattice.replace(missing=()),
            launch={},
            **dict.fromkeys(("readout", "ports", "disorder", "sample")),
        )

    @cached_property
    def _step_lengths_mm(self) -> list[float]:
        """The mean length of each step on the chip, over which a rate in 1/mm acts."""
        process, chip = self.drawing_process(), self.chip
        with located("a rate in 1/mm needs the length of each step"):
            route = make_route(self.make_schedule(), process, chip.pitch_um, routing=chip.routing)
        numbers = [step.scheduled.step - 1 for step in route.steps]
        lengths_um = np.bincount(numbers, [step.plan.length_um for step in route.steps])
        return [float(length) / 1000 / chip.periods for length in lengths_um]

    @property
    def _depth_um(self) -> float:
        """How deep the top row lies."""
        if self.writer:
            return self.writer.depth_um
        own = self.chip.layout_file
        return own.layout.depth_um if own else DEFAULT_DEPTH_UM

    def _routed_steps(
        self, lengths_um: Sequence[float] = (), warm_starts: "WarmStarts | None" = None
    ) -> Route:
        """The route of the protocol, with steps of at least these lengths."""
        return solve_route(
            self.make_schedule(),
            self.drawing_process(),
            self.chip.pitch_um,
            self.chip.routing,
            depth_um=self._depth_um,
            limits=self.process,
            lengths_um=lengths_um,
            keep_order=bool(self.chip.keep_order),
            warm_starts=warm_starts,
        )

    @cached_property
    def _cut_in_protocol(self) -> CutInProtocol | None:
        if self.protocol is None or self.chip.cut_mm is None:
            return None
        return cut_in_protocol(self._routed_steps(), self.chip.cut_mm)

    def simulate_ideal(
        self,
        *,
        record: str = "periods",
        samples_per_period: int = 1,
        launches: Launches | None = None,
    ) -> Prediction:
        """Run the ideal model. The Kerr effect in a protocol acts over the routed steps.

        Where `chip.cut_mm` cuts through a step, that step lasts for the share of its length that
        is left. Real couplers act mostly in their middle, so a warning says that this is rough.

        Parameters
        ----------
        record : str
            "periods" keeps the light after each period, and "final" only the output.
        samples_per_period : int
            More than 1 also keeps the light within periods.
        launches : optional
            Other light than the design's, as for `simulate_ideal`.

        Returns
        -------
        Prediction
            One run for each launch.
        """
        if not self.has_lattice:
            raise InputError(
                "only a [protocol] or an [array] has an ideal model. For paths of your own, use "
                "the layout or the wave model."
            )
        options: dict[str, Any] = {"record": record, "samples_per_period": samples_per_period}
        options["kerr_per_mm_per_w"], lattice = self.process.kerr_per_mm_per_w, self.make_lattice()
        if launches is None:
            launches = self.make_launches()
            if collapse := self_focusing([self.launch.power_w], self.process):
                warn(collapse)
        if self._steps is None:
            cut_mm = (
                min(self.chip.cut_mm, self.make_array().length_mm) if self.chip.cut_mm else None
            )
            return simulate_array(self.make_array(), launches, cut_mm=cut_mm, **options)
        if has_power(launches):
            options["period_mm"] = self._step_lengths_mm
        if cut := self._cut_in_protocol:
            options["last_period"] = cut.last_period
            if cut.inside_step_mm:
                warn(caution_of_cuts([cut.step]))
        return simulate_steps(self._steps, lattice, launches, self.periods, **options)

    def resolved(self) -> dict[str, Any]:
        """The design as plain values, with every default and the whole process written out."""
        table = self.as_table()
        table["name"] = self.title
        # The default sites of a scan or of backward light are left to follow from those settings.
        if self.has_lattice and self.launch.direction == "forward" and not self.launch.phase_scan:
            names = [each.name for each in self._plain_launches()]
            if sites := [name for name in names if name not in (self.launch.states or ())]:
                table["launch"]["sites"] = sites
        if self.protocol and self.protocol.preset:
            defaults = preset_defaults(self.protocol.preset)
            table["protocol"] |= {k: v for k, v in defaults.items() if k not in table["protocol"]}
        return table

    def with_settings(self, settings: Mapping[str, object]) -> "Design":
        """Change values by name.

        Parameters
        ----------
        settings : mapping
            New values by key, such as "delta" or "protocol.steps.2.couplings.A_e". They have the
            units of the design file.

        Returns
        -------
        Design
            The changed copy.
        """
        return self.from_table(tables_with(self, settings))

    def with_protocol(self, protocol: Protocol) -> "Design":
        """Put another protocol on the same chip.

        Parameters
        ----------
        protocol : Protocol
            Its steps are written out in the design.

        Returns
        -------
        Design
            A copy with a single array, and no sample or [disorder].
        """
        tables = tables_for(protocol, self.lattice)
        return self.replace(**tables, array=None, sample=None, disorder=None)

    def with_layout(self, layout: Layout | str | PathLike[str]) -> "Design":
        """Take paths of your own for the chip, as `chip.layout_file` does.

        Parameters
        ----------
        layout : Layout or path
            The paths, or a table, GDSII or OASIS file of them.

        Returns
        -------
        Design
            A copy that every command can use. Its lattice, if it has one, gives the ideal model.
        """
        return self.replace(chip=self.chip.replace(layout_file=layout))

    def _realisation(self, number: int, name: str) -> Self:
        """The same design with other random values, which are not drawn until they are needed."""
        disorder = self.disorder.replace(realisation=number) if self.disorder else None
        copy = self.model_construct(None, **dict(self) | {"name": name, "disorder": disorder})
        copy.__dict__["_lattice"] = self._lattice
        return copy

    def arrays(self) -> dict[str, "Design"]:
        """The design of each array of the sample by name, without the sample's table."""
        if self.sample is None or not (self._has_waveguides or self.sample._names_paths):
            return {"array": self}
        return {name: design for group in self._groups for name, design in group.items()}

    @cached_property
    def _groups(self) -> list[dict[str, "Design"]]:
        return arrays_of(self, self.sample) if self.sample else []

    def realisations(self) -> list[list[str]]:
        """The names of the arrays that differ only in the realisation of their disorder."""
        return [list(group) for group in self._groups if len(group) > 1]

    def array_name(self, name: str | None) -> str:
        """Check the name of an array of the sample.

        Parameters
        ----------
        name : str or None
            In any letter case. None serves only where there is one array.

        Returns
        -------
        str
            The key in `arrays()`.
        """
        arrays = self.arrays()
        if name is None and len(arrays) > 1:
            listed = ", ".join(f"{key} ({design.title})" for key, design in arrays.items())
            raise InputError(f"the sample has several arrays: {listed}. Choose one with array=.")
        return next(iter(arrays)) if name is None else one_of("array", name, arrays)
