"""The tables of a design file that have no other home."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..chip.routing import DEFAULT_PITCH_UM, MAX_PITCH_UM, Routing
from ..errors import InputError, one_of
from ..model.paper.protocols import VARIANTS, in_variant
from ..model.preset_values import PRESETS
from ..model.presets import preset
from ..model.protocol import MAX_STEPS, Protocol, Step
from ..model.schedule import SIGN_POLICIES
from ..optics.fields import BeamShape
from ..settings import ANY_CASE, Count, Number, Settings
from ..simulation.ideal import MAX_PERIODS

_PRESET_PARAMETERS = ("J", "J_prime", "delta", "switch", "mix")
# Checked by what uses it. A numpy value becomes a plain one, so that it can be saved.
PlainValue = Annotated[
    Any, BeforeValidator(lambda v: v.tolist() if isinstance(v, np.generic) else v)
]


class StepTable(Settings):
    couplings: dict[str, PlainValue] = Field(default_factory=dict)
    potentials: dict[str, PlainValue] = Field(default_factory=dict)


class ProtocolTable(Settings):
    """A preset with its parameters, or steps of the user's own. Values are in 1/T."""

    preset: str | None = None
    variant: str = "left"
    J: PlainValue = None
    J_prime: PlainValue = None
    delta: PlainValue = None
    switch: PlainValue = None
    mix: PlainValue = None
    steps: Annotated[tuple[StepTable, ...], Field(max_length=MAX_STEPS)] | None = None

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
        self.make()
        return self

    def make(self) -> Protocol:
        given = {k: getattr(self, k) for k in _PRESET_PARAMETERS if getattr(self, k) is not None}
        if self.preset and self.steps is None:
            return preset(self.preset, variant=self.variant, **given)
        if self.preset or self.steps is None:
            raise InputError(
                'give either a preset, such as "fermionic-trs", or [[protocol.steps]].'
            )
        if given:
            raise InputError(f"{', '.join(given)} belongs to a preset. Put the value in the steps.")
        steps = (Step(step.couplings, step.potentials) for step in self.steps)
        return in_variant(Protocol(steps), self.variant)


class LatticeTable(Settings):
    cells: tuple[Annotated[Count, Field(ge=1)], Annotated[Count, Field(ge=1)]] = (6, 4)
    missing: tuple[str, ...] = ()


class ChipTable(Settings):
    periods: Annotated[Count, Field(ge=1, le=MAX_PERIODS)] = 3
    pitch_um: Annotated[Number, Field(ge=0.1, le=MAX_PITCH_UM)] = DEFAULT_PITCH_UM
    signs: str = "periodic"
    routing: Annotated[Routing, ANY_CASE] = "return"

    @field_validator("signs")
    @classmethod
    def _known_policy(cls, name: str) -> str:
        return one_of("sign policy", name, SIGN_POLICIES)


class LaunchTable(Settings):
    sites: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    beam: BeamShape | None = None
