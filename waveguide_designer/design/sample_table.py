"""The table of a design file that puts several arrays on one piece of glass."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..base.settings import ANY_CASE, Count, Number
from ..errors import InputError
from ..layout.writer import Substrate
from .tables import PlainValue


class SampleTable(Substrate):
    """The [sample] table: several arrays on one piece of glass.

    There is one array for each combination of `cutback`, `series` and `bracket`.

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
    """

    cutback: tuple[Annotated[Count, Field(ge=1)], ...] = ()
    series: dict[str, Annotated[tuple[PlainValue, ...], Field(min_length=1)]] = Field(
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

    @field_validator("series", mode="before")
    @classmethod
    def _flatten_dotted_keys(cls, series: object) -> object:
        if not isinstance(series, dict):
            return series
        flat: dict[str, object] = {}
        for key, values in series.items():
            if isinstance(inner := cls._flatten_dotted_keys(values), dict):
                flat |= {f"{key}.{rest}": value for rest, value in inner.items()}
            else:
                flat[key] = values
        return flat
