"""The light that is sent into a lattice."""

from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..errors import InputError, number_between, shown

MAX_POWER_W = 1e12
# Bare amplitudes are named by this and their number.
UNNAMED = "launch_"


@dataclass(frozen=True, eq=False)
class Launch:
    """Light at the input, for any model.

    Parameters
    ----------
    name : str
        Its label in every output.
    amplitudes : mapping of str to complex, or array [site], optional
        Those of ψ in i dψ/dz = Hψ, normalised for you. By default, the site called `name`.
    power_w : float, optional
        The peak power inside the glass, for the Kerr effect. Without it, light is linear.
    """

    name: str
    amplitudes: Mapping[str, complex] | ArrayLike | None = None
    power_w: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"the launch's name is {shown(self.name)}. Give it a word.")
        if self.amplitudes is None:
            object.__setattr__(self, "amplitudes", {self.name: 1})
        if self.power_w is not None:
            number_between("power_w", self.power_w, 0, MAX_POWER_W)

    @property
    def site(self) -> str | None:
        """The one site that is lit, or None for light on several."""
        given = self.amplitudes
        return next(iter(given)) if isinstance(given, Mapping) and len(given) == 1 else None
