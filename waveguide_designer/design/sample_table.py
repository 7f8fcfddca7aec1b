"""The table of a design file that puts several arrays on one piece of glass."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..base.settings import ANY_CASE, Count, Number
from ..errors import InputError, shown
from ..layout.writer import Substrate
from .tables import SettingValue

_NAME = re.compile(r"(?!calibration$)\w([\w -]{0,28}\w)?", re.ASCII | re.IGNORECASE)


class SampleTable(Substrate):
    """The [sample] table: several arrays on one piece of glass.

    There is one array for each combination of `cutback`, `series` and `bracket`, and for each of
    `arrays` and each realisation of a disorder.

    Parameters
    ----------
    length_mm, width_mm, thickness_mm : float, optional
        Of the glass, in mm. Leads fill its length.
    edge_margin_mm : float
        Kept free at both sides, in mm.
    cutback : sequence of int
        Numbers of periods.
    series : mapping
        Lists of values by setting, such as {"delta": [0, 3]}.
    bracket : int, optional
        The number of copies that are drawn for weaker and stronger coupling than the process has.
        They lie around `chip.coupling_factor`, if that is given.
    bracket_step : float
        The relative change of that coupling from one copy to the next.
    calibration : bool
        Whether to add the test couplers.
    bend_tests : bool
        Whether the test couplers come with waveguides that measure bend loss.
    inputs : str
        The waveguides that reach the input facet: "all" or "launch".
    lead_mm : float
        The shortest straight lead to a facet, in mm.
    spacing_um : float
        The space between arrays, in µm.
    labels, marks : bool
        Whether to write each array's name, and the alignment crosses.
    arrays : sequence of mapping, optional
        Arrays one by one: each with a `name`, and the settings in which it differs.
    """

    cutback: tuple[Annotated[Count, Field(ge=1)], ...] = ()
    series: dict[str, Annotated[tuple[SettingValue, ...], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    bracket: Annotated[Count, Field(ge=2, le=25)] | None = None
    bracket_step: Annotated[Number, Field(ge=0.001, le=0.2)] = 0.06
    calibration: bool = False
    bend_tests: bool = False
    inputs: Annotated[Literal["all", "launch"], ANY_CASE] = "all"
    lead_mm: Annotated[Number, Field(ge=0, le=1000)] = 2
    spacing_um: Annotated[Number, Field(ge=100, le=1e5)] = 500
    labels: bool = True
    marks: bool = True
    arrays: Annotated[tuple[dict[str, SettingValue], ...], Field(min_length=1)] | None = None

    @field_validator("arrays")
    @classmethod
    def _named(cls, arrays: tuple[dict[str, object], ...] | None) -> object:
        for number, entry in enumerate(arrays or (), start=1):
            # The name is engraved, and goes into the names of waveguides and files.
            name = entry.get("name")
            if not isinstance(name, str) or not _NAME.fullmatch(name):
                raise InputError(
                    f"the name of array {number} is {shown(name)}. Give it up to 30 letters, "
                    'digits, spaces, _ and -, as name = "defect". "calibration" is taken.'
                )
        return arrays

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.bend_tests and not self.calibration:
            raise InputError("bend_tests stand beside the test couplers. Add calibration = true.")
        return self

    @property
    def bracket_factors(self) -> tuple[float, ...]:
        """The coupling that each copy of a bracket is drawn for, as a factor on the process's."""
        copies = self.bracket or 1
        return tuple(
            round((1 + self.bracket_step) ** (n - (copies - 1) / 2), 4) for n in range(copies)
        )

    @property
    def _names_paths(self) -> bool:
        """Whether it gives its arrays paths of the user's own, so that the design needs none."""
        keys = [*self.series]
        for entry in self.arrays or ():
            keys += [*entry, *(entry["chip"] if isinstance(entry.get("chip"), dict) else ())]
        return bool({"layout_file", "chip.layout_file"} & set(keys))

    @field_validator("series", mode="before")
    @classmethod
    def _flatten_dotted_keys(cls, series: object) -> object:
        """TOML reads `chip.pitch_um = […]` as a nested table. This gives the dotted key back."""
        if not isinstance(series, dict):
            return series
        flat: dict[str, object] = {}
        for key, values in series.items():
            if isinstance(inner := cls._flatten_dotted_keys(values), dict):
                flat |= {f"{key}.{rest}": value for rest, value in inner.items()}
            else:
                flat[key] = values
        return flat
