"""A whole design, as a design file describes it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..base.settings import Count, Settings
from ..errors import InputError, located, one_of, shown
from ..glass.process import PROCESS_PRESETS, Process
from ..layout.writer import Writer
from ..model.array import WaveguideArray
from ..model.cell import EVERY_KIND
from ..model.cells import CELL_TYPES, unit_cell
from ..model.lattice import Lattice
from ..model.operators import Symmetry
from ..model.paper.cell import FOUR_SITE, usual_launches
from ..model.preset_values import preset_defaults
from ..model.protocol import Protocol
from ..model.schedule import Schedule, make_schedule
from ..optics.grid import WaveSettings
from ..routing.continuous.placement import bond_vectors_um
from ..simulation.ideal import simulate_array, simulate_ideal
from ..simulation.prediction import Prediction
from .array_table import ArrayTable
from .lattice_table import LatticeTable
from .sample_table import SampleTable
from .setting_names import assign, setting_path
from .tables import ChipTable, LaunchTable, ProtocolTable, SymmetryTable

FORMAT = 1
MAX_ARRAYS = 100


class Design(Settings):
    """Every choice for one chip. Its attributes are the tables of the design file.

    Parameters
    ----------
    protocol, array : dict
        One of the two: steps between pairs of waveguides, or waveguides that couple all the time.
    lattice, chip, process, launch, writer, sample, wave : dict, optional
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

    format: Count = FORMAT
    name: Annotated[str, Field(max_length=200)] = ""
    protocol: ProtocolTable | None = None
    array: ArrayTable | None = None
    lattice: LatticeTable = LatticeTable()
    chip: ChipTable = ChipTable()
    process: Process = Field(default_factory=lambda: Process.preset(PROCESS_PRESETS[0]))
    launch: LaunchTable = LaunchTable()
    writer: Writer | None = None
    sample: SampleTable | None = None
    wave: WaveSettings = WaveSettings()
    symmetries: Annotated[tuple[SymmetryTable, ...], Field(max_length=20)] | None = None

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
        if self.protocol is None and self.array is None:
            raise InputError("protocol is missing. Add a [protocol] table, or an [array].")
        if self.protocol and self.array:
            raise InputError("there is both a [protocol] and an [array]. Keep one.")
        self.make_lattice()
        if self.array:
            if self.chip.periods != ChipTable().periods:
                raise InputError("chip.periods belongs to a protocol. Set array.length_mm instead.")
            _ = self._nominal_array
        self.make_symmetries()
        with located("chip"):
            self.drawing_process()
        with located("launch.sites"):
            self.launch_sites()
        with located("sample"):
            self.arrays()
        return self

    @property
    def title(self) -> str:
        """The design's name, or else its protocol's."""
        return self.name or (self.protocol.preset or "custom" if self.protocol else "array")

    @property
    def periods(self) -> int:
        """The number of periods: the chip's for a protocol, or those in an array's length."""
        return self._nominal_array.periods if self.array else self.chip.periods

    def make_protocol(self) -> Protocol:
        """The protocol. For an [array], one period of its bulk, which serves bands only."""
        return self._steps or self.make_array().protocol

    @cached_property
    def _steps(self) -> Protocol | None:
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
        if self._steps:
            return self.lattice.make(self._steps.cell, self._steps.kinds)
        return self.lattice.make(self.lattice.make_cell() or FOUR_SITE, EVERY_KIND)

    def make_array(self) -> WaveguideArray:
        """The waveguides of the [array] table, with the rates of their bonds."""
        return self._array

    @cached_property
    def _array(self) -> WaveguideArray:
        array = self._nominal_array
        if array.motion is None or self.array is None or self.array.couplings_per_mm is None:
            return array
        # The phases of a moving array depend on the bonds' real lengths.
        return replace(array, spacing_um=bond_vectors_um(array, self.drawing_process()))

    @cached_property
    def _nominal_array(self) -> WaveguideArray:
        if self.array is None:
            raise InputError("the design has a [protocol] and no [array]. Use make_protocol.")
        with located("array"):
            return self.array.make(self.make_lattice(), self.process, self.chip.pitch_um)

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
        if self._steps is None:
            raise InputError("an [array] couples all the time, so it has no schedule of steps.")
        return make_schedule(self._steps, self.make_lattice(), self.chip.periods, self.chip.signs)

    def drawing_process(self) -> Process:
        """The process that the paths are drawn for: the design's, with the choices in [chip]."""
        return self.process.drawn_with(
            gap_um=self.chip.gap_um,
            bend_radius_mm=self.chip.bend_radius_mm,
            bend_shape=self.chip.bend_shape,
            coupling_factor=self.chip.coupling_factor,
        )

    def launch_sites(self) -> list[str]:
        """The launch sites. By default the middle of the bottom edge, or a network's first site.

        On the four-site lattice the default is a red and a blue site of the bottom edge.
        """
        lattice = self.make_lattice()
        if self.launch.sites:
            return list(dict.fromkeys(map(lattice.name_of, self.launch.sites)))
        if lattice.cell == FOUR_SITE:
            usual = usual_launches(lattice.cells_x)
            return [site for site in usual if site in lattice] or [lattice.sites[0]]
        x, y = lattice.positions.T
        lowest = np.flatnonzero(y < y.min() + 1e-3)
        middle = lowest[np.argsort(x[lowest])[len(lowest) // 2]]
        return [lattice.sites[middle if lattice.cell.dimension else 0]]

    def simulate_ideal(self, *, record: str = "periods", samples_per_period: int = 1) -> Prediction:
        """Run the ideal model for the launch sites.

        Parameters
        ----------
        record : str
            "periods" keeps the light after each period, and "final" only the output.
        samples_per_period : int
            More than 1 also keeps the light within periods.

        Returns
        -------
        Prediction
            One run for each launch site.
        """
        options: dict[str, Any] = {"record": record, "samples_per_period": samples_per_period}
        if self._steps is None:
            return simulate_array(self.make_array(), self.launch_sites(), **options)
        lattice = self.make_lattice()
        return simulate_ideal(self._steps, lattice, self.launch_sites(), self.periods, **options)

    def resolved(self) -> dict[str, Any]:
        """The design as plain values, with every default and the whole process written out."""
        table = self.as_table()
        table["name"], table["launch"]["sites"] = self.title, self.launch_sites()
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
        tables: dict[str, Any] = dict(self)
        for name, value in settings.items():
            table, *keys = setting_path(name).split(".")
            if tables[table] is None:
                raise InputError(f"the design has no [{table}], so {shown(name)} cannot be set.")
            content = tables[table].model_dump(mode="json")
            assign(content, keys, value, name)
            if table == "process":
                tables[table] = tables[table].overridden(**{keys[0]: content[keys[0]]})
            else:
                tables[table] = tables[table].from_table(content, table)
        return self.from_table(tables)

    def with_protocol(self, protocol: Protocol) -> "Design":
        """Put another protocol on the same chip.

        Parameters
        ----------
        protocol : Protocol
            Its steps are written out in the design.

        Returns
        -------
        Design
            A copy with a single array, and no sample.
        """
        steps = [
            {
                "couplings": {
                    bond: str(J) if isinstance(J, complex) else J
                    for bond, J in step.couplings.items()
                },
                "potentials": step.potentials,
                "duration": None if step.duration == 1 else step.duration,
            }
            for step in protocol.steps
        ]
        cell, lattice = protocol.cell, self.lattice
        if cell != (lattice.make_cell() or FOUR_SITE):
            ready = cell.name in CELL_TYPES and cell == unit_cell(cell.name)
            cleared = dict.fromkeys(("type", "vectors", "sites", "bonds"))
            lattice = lattice.replace(
                **cleared | ({"type": cell.name} if ready else cell.as_table())
            )
        kinds = None if len(protocol.kinds) == len(cell.kinds) else protocol.kinds
        table = {"steps": steps, "kinds": kinds}
        return self.replace(protocol=table, array=None, lattice=lattice, sample=None)

    def arrays(self) -> dict[str, "Design"]:
        """The design of each array of the sample by name, without the sample's table."""
        if self.sample is None:
            return {"array": self}
        series = {setting_path(name): values for name, values in self.sample.series.items()}
        if any(path.startswith("process.") for path in series):
            raise InputError("one sample has one process. Vary the protocol, lattice or chip.")
        if self.sample.cutback:
            key, values = self._cut_back(self.sample.cutback)
            if key in series:
                raise InputError("cutback and series both set the periods. Keep one.")
            series[key] = values
        if self.sample.bracket:
            if "chip.coupling_factor" in series:
                raise InputError("bracket and series both set chip.coupling_factor. Keep one.")
            series["chip.coupling_factor"] = self.sample.bracket_factors
        if (count := math.prod(map(len, series.values()))) > MAX_ARRAYS:
            raise InputError(
                f"that makes {count} arrays, but the limit is {MAX_ARRAYS}. Use fewer."
            )
        plain, arrays = self.replace(sample=None), {}
        for number, values in enumerate(product(*series.values()), start=1):
            settings = dict(zip(series, values, strict=True))
            words = (f"{path.rpartition('.')[2]}={value}" for path, value in settings.items())
            name = " ".join(words)[:200] or self.name
            arrays[f"array{number}"] = plain.with_settings(settings).replace(name=name)
        return arrays

    def _cut_back(self, periods: tuple[int, ...]) -> tuple[str, tuple[Any, ...]]:
        """The setting that gives these numbers of periods, and its values."""
        if self.array is None:
            return "chip.periods", periods
        array = self._nominal_array
        if array.motion is None or array.couplings_change or array.detunings_change:
            raise InputError(
                "cutback counts periods of a helix or sway with constant rates. For this array, "
                "use series = { length_mm = [20, 40, 60] }."
            )
        return "array.length_mm", tuple(count * array.period_mm for count in periods)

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


def refuse_other_format(table: Mapping[str, object]) -> None:
    """Refuse a file of another format before any of its keys is misread."""
    if (version := table.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"format is {shown(version)}, but this version reads format = {FORMAT}. "
            "Correct it, or upgrade waveguide_designer."
        )
