"""A whole design, as a design file describes it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ..base.scaling import UNSCALED
from ..base.settings import Count, Settings
from ..errors import InputError, located, one_of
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
from ..optics.grid import WaveSettings
from ..routing.continuous.placement import bond_vectors_um
from ..simulation.ideal import simulate_array, simulate_ideal
from ..simulation.launch import Launches, kerr_rates, launch_amplitudes
from ..simulation.prediction import Prediction
from .array_table import ArrayTable
from .lattice_table import LatticeTable
from .launches import launches_of, lit_sites, plain_launches, step_lengths_mm
from .sample_table import SampleTable
from .series import arrays_of, control_of
from .setting_names import tables_with, with_steps_of
from .tables import (
    FORMAT as FORMAT,
    ChipTable,
    LaunchTable,
    PortsTable,
    ProtocolTable,
    SymmetryTable,
    refuse_other_format as refuse_other_format,
)

_NO_LATTICE = (
    "protocol is missing. Add a [protocol] table, or an [array]. Only paths from a file need "
    "neither: give them with layout=."
)


class Design(Settings):
    """Every choice for one chip. Its attributes are the tables of the design file.

    Parameters
    ----------
    protocol, array : dict
        One of the two: steps between pairs of waveguides, or waveguides that couple all the time.
        A design for paths from a file has neither, and no lattice.
    lattice, chip, process, launch, writer, sample, wave, disorder, ports : dict, optional
        The other tables, with the keys that docs/design-file.md lists.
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

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, table: object) -> object:
        if isinstance(table, dict):
            refuse_other_format(table)
        return table

    @field_validator("process", mode="before")
    @classmethod
    def _from_preset(cls, table: object) -> object:
        if isinstance(table, dict) and "preset" in table:
            keys = dict(table)
            return Process.preset(keys.pop("preset"), **keys)
        return table

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.protocol and self.array:
            raise InputError("there is both a [protocol] and an [array]. Keep one.")
        with located("launch"):
            kerr_rates([Launch("any", None, self.launch.power_w)], self.process.kerr_per_mm_per_w)
        if not self.has_lattice:
            for_paths = {"process", "launch", "ports", "writer", "sample"} & self.model_fields_set
            if not for_paths or self.lattice != LatticeTable() or self.disorder or self.symmetries:
                raise InputError(_NO_LATTICE)
            return self
        self.lattice.refuse_other_pitch(self.chip.pitch_um)
        lattice = self.make_lattice()
        if self.array:
            if self.chip.periods != ChipTable().periods:
                raise InputError("chip.periods belongs to a protocol. Set array.length_mm instead.")
            _ = self._nominal_array
        elif (protocol := self._plain_steps) and not protocol.is_uniform:
            with located("protocol"):
                StepTerms(protocol, lattice)
        self.make_symmetries()
        with located("chip"):
            self.drawing_process()
        self.launch_sites()
        if self.ports:
            self.__dict__["ports"] = self.ports.spelt_for(lattice)
        if self.sample is None and self.disorder and self.disorder.realisations > 1:
            self.__dict__["sample"] = SampleTable()
        with located("sample"):
            self.arrays()
        return self

    @property
    def has_lattice(self) -> bool:
        """False for a design that serves only paths from a file."""
        return bool(self.protocol or self.array)

    @property
    def title(self) -> str:
        """The design's name, or else its protocol's."""
        if self.protocol:
            return self.name or self.protocol.preset or "custom"
        return self.name or ("array" if self.array else "chip")

    @property
    def periods(self) -> int:
        """The number of periods: the chip's for a protocol, or those in an array's length."""
        return self._nominal_array.periods if self.array else self.chip.periods

    def make_protocol(self) -> Protocol:
        """The protocol. For an [array], one period of its bulk, which serves bands only."""
        return self._steps or self.make_array().protocol

    @cached_property
    def _steps(self) -> Protocol | None:
        if self._plain_steps is None or self.disorder is None:
            return self._plain_steps
        with located("disorder"):
            in_mm = self.disorder.detuning_per_mm
            lengths_mm = self.replace(disorder=None, sample=None)._step_lengths_mm if in_mm else 0
            return self.disorder.applied_to(self._plain_steps, self._lattice, period_mm=lengths_mm)

    @cached_property
    def _plain_steps(self) -> Protocol | None:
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
        """The finite lattice, with only the kinds of site that take part."""
        return self._lattice

    @cached_property
    def _lattice(self) -> Lattice:
        if not self.has_lattice:
            raise InputError(_NO_LATTICE)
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
        if array.motion is None or by_pitch:
            return array
        # The phases of a moving array depend on the bonds' real lengths.
        return replace(array, spacing_um=bond_vectors_um(array.unrolled, self.drawing_process()))

    @cached_property
    def _nominal_array(self) -> WaveguideArray:
        lattice = self.make_lattice()
        if self.array is None:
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
        return lit_sites(plain_launches(self, self.make_lattice()))

    def make_launches(self, layout: Layout | None = None) -> list[Launch]:
        """The sites, beams and states of [launch], for any model.

        Parameters
        ----------
        layout : Layout, optional
            Paths whose inputs the beams meet, in place of the design's own.

        Returns
        -------
        list of Launch
        """
        return launches_of(self, layout)

    def linear(self) -> "Design":
        """The same design with light that is too weak for the Kerr effect."""
        return (
            self.replace(launch=self.launch.replace(power_w=None)) if self.launch.power_w else self
        )

    def control(self) -> "Design":
        """One array of this design without vacancies, disorder, loss or values by site and pair."""
        return control_of(self)

    @cached_property
    def _step_lengths_mm(self) -> list[float]:
        return step_lengths_mm(self)

    def simulate_ideal(
        self,
        *,
        record: str = "periods",
        samples_per_period: int = 1,
        launches: Launches | None = None,
    ) -> Prediction:
        """Run the ideal model. The Kerr effect in a protocol acts over the routed steps.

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
        options: dict[str, Any] = {"record": record, "samples_per_period": samples_per_period}
        options["kerr_per_mm_per_w"], lattice = self.process.kerr_per_mm_per_w, self.make_lattice()
        launches = self.make_launches() if launches is None else launches
        if self._steps is None:
            return simulate_array(self.make_array(), launches, **options)
        if any(each.power_w for each in launch_amplitudes(launches, lattice, times=1)[0]):
            options["period_mm"] = self._step_lengths_mm
        return simulate_ideal(self._steps, lattice, launches, self.periods, **options)

    def resolved(self) -> dict[str, Any]:
        """The design as plain values, with every default and the whole process written out."""
        table = self.as_table()
        table["name"] = self.title
        if self.has_lattice:
            launches = plain_launches(self, self.make_lattice())
            if sites := launches[: len(launches) - len(self.launch.states or ())]:
                table["launch"]["sites"] = [each.name for each in sites]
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
        return with_steps_of(self, protocol)

    def arrays(self) -> dict[str, "Design"]:
        """The design of each array of the sample by name, without the sample's table."""
        if self.sample is None or not self.has_lattice:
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
