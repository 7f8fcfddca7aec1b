"""A whole design, as a design file describes it."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ..chip.process import PROCESS_PRESETS, Process
from ..chip.writer import Writer
from ..errors import InputError, located, one_of, shown, suggestion
from ..model.lattice import Lattice
from ..model.preset_values import preset_defaults
from ..model.protocol import Protocol
from ..model.schedule import Schedule, make_schedule
from ..optics.grid import WaveSettings
from ..settings import Count, Settings
from ..simulation.ideal import simulate_ideal
from ..simulation.prediction import Prediction
from .sample_table import SampleTable
from .tables import ChipTable, LatticeTable, LaunchTable, ProtocolTable

FORMAT = 1
MAX_ARRAYS = 100
_TABLES_WITH_SETTINGS: dict[str, type[Settings]] = {
    "protocol": ProtocolTable,
    "lattice": LatticeTable,
    "chip": ChipTable,
    "process": Process,
}


def setting_path(name: str) -> str:
    """The full name of a setting: "delta" is "protocol.delta"."""
    known = [
        f"{t}.{key}" for t, model in _TABLES_WITH_SETTINGS.items() for key in model.model_fields
    ]
    for path in known:
        if name in (path, path.partition(".")[2]):
            return path
        if name.startswith(f"{path}."):
            return name
    choices = known if "." in name else [path.partition(".")[2] for path in known]
    hint = suggestion(name, choices) or "Name a key of the design file, such as protocol.delta."
    raise InputError(f"unknown setting {shown(name)}. {hint}")


class Design(Settings):
    """Every choice for one chip. Its attributes are the tables of the design file."""

    format: Count = FORMAT
    name: Annotated[str, Field(max_length=200)] = ""
    protocol: ProtocolTable
    lattice: LatticeTable = LatticeTable()
    chip: ChipTable = ChipTable()
    process: Process = Field(default_factory=lambda: Process.preset(PROCESS_PRESETS[0]))
    launch: LaunchTable = LaunchTable()
    writer: Writer | None = None
    sample: SampleTable | None = None
    wave: WaveSettings = WaveSettings()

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
        with located("lattice"):
            self.make_lattice()
        with located("launch.sites"):
            self.launch_sites()
        with located("sample"):
            self.arrays()
        return self

    @property
    def title(self) -> str:
        """The design's name, or else its protocol's."""
        return self.name or self.protocol.preset or "custom"

    def make_protocol(self) -> Protocol:
        return self.protocol.make()

    def make_lattice(self) -> Lattice:
        protocol = self.make_protocol()
        return Lattice(
            *self.lattice.cells, self.lattice.missing, protocol.kinds, cell=protocol.cell
        )

    def make_schedule(self) -> Schedule:
        return make_schedule(
            self.make_protocol(), self.make_lattice(), self.chip.periods, self.chip.signs
        )

    def launch_sites(self) -> list[str]:
        """The launch sites. By default a red and a blue site on the bottom edge."""
        lattice = self.make_lattice()
        if self.launch.sites:
            return list(dict.fromkeys(map(lattice.name_of, self.launch.sites)))
        usual = f"A_{lattice.cells_x // 3}_0", f"B_{2 * lattice.cells_x // 3}_0"
        present = [
            site for site in usual if site[0] in lattice.kinds and site not in lattice.missing
        ]
        return present or [lattice.sites[0]]

    def simulate_ideal(self, *, record: str = "periods", samples_per_period: int = 1) -> Prediction:
        """The ideal model for this design's launch sites."""
        return simulate_ideal(
            self.make_protocol(),
            self.make_lattice(),
            self.launch_sites(),
            self.chip.periods,
            record=record,
            samples_per_period=samples_per_period,
        )

    def resolved(self) -> dict[str, Any]:
        """The design as plain values, with every default and the whole process written out."""
        table = self.as_table()
        table["name"], table["launch"]["sites"] = self.title, self.launch_sites()
        if self.protocol.preset:
            defaults = preset_defaults(self.protocol.preset)
            table["protocol"] |= {k: v for k, v in defaults.items() if k not in table["protocol"]}
        return table

    def with_settings(self, settings: Mapping[str, object]) -> "Design":
        """A copy with values changed by name, as "delta" or "protocol.steps.2.couplings.A_e"."""
        tables: dict[str, Any] = dict(self)
        for name, value in settings.items():
            table, *keys = setting_path(name).split(".")
            content = tables[table].model_dump(mode="json")
            _assign(content, keys, value, name)
            if table == "process":
                tables[table] = tables[table].overridden(**{keys[0]: content[keys[0]]})
            else:
                tables[table] = tables[table].from_table(content, table)
        return self.from_table(tables)

    def with_protocol(self, protocol: Protocol) -> "Design":
        """A copy with the steps of `protocol` written out, as a single array."""
        steps = [
            {
                "couplings": {
                    bond: str(J) if isinstance(J, complex) else J
                    for bond, J in step.couplings.items()
                },
                "potentials": step.potentials,
            }
            for step in protocol.steps
        ]
        return self.replace(protocol={"steps": steps}, sample=None)

    def arrays(self) -> dict[str, "Design"]:
        """The design of each array of the sample by name, without the sample's table."""
        if self.sample is None:
            return {"array": self}
        series = {setting_path(name): values for name, values in self.sample.series.items()}
        if any(path.startswith("process.") for path in series):
            raise InputError("one sample has one process. Vary the protocol, lattice or chip.")
        if self.sample.cutback:
            if "chip.periods" in series:
                raise InputError("cutback and series both set the periods. Keep one.")
            series["chip.periods"] = self.sample.cutback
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

    def array_name(self, name: str | None) -> str:
        """The array that `name` means. It may be None only where there is one array."""
        arrays = self.arrays()
        if name is None and len(arrays) > 1:
            listed = ", ".join(f"{key} ({design.title})" for key, design in arrays.items())
            raise InputError(f"the sample has several arrays: {listed}. Choose one with --array.")
        return next(iter(arrays)) if name is None else one_of("array", name, arrays)


def refuse_other_format(table: Mapping[str, object]) -> None:
    """Refuse a file of another format before any of its keys is misread."""
    if (version := table.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"format is {shown(version)}, but this version reads format = {FORMAT}. "
            "Correct it, or upgrade waveguide_designer."
        )


def _assign(container: Any, keys: list[str], value: object, name: str) -> None:
    """Set a nested entry. Entries of a list count from 1."""
    key: str | int = keys[0]
    if isinstance(container, list) and keys[0].isdecimal() and 0 < int(key) <= len(container):
        key = int(key) - 1
    elif not isinstance(container, dict) or (keys[1:] and key not in container):
        raise InputError(f"the design has no {shown(name)}. Check the part {shown(key)}.")
    if keys[1:]:
        _assign(container[key], keys[1:], value, name)
    else:
        container[key] = value
