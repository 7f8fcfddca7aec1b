"""The light that is sent into a lattice."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated

from numpy.typing import ArrayLike
from pydantic import Field

from ..base.labels import labelled
from ..base.settings import Number, Settings
from ..errors import InputError, number_between, one_of, shown

MAX_POWER_W = 1e12
# Bare amplitudes are named by this and their number.
UNNAMED = "launch_"
DIRECTIONS = ("forward", "backward")
_Tilt = Annotated[Number, Field(ge=-20, le=20)]


class BeamShape(Settings):
    """A focused Gaussian beam. All values hold inside the glass.

    Parameters
    ----------
    waist_um : float
        The radius in µm at the focus, where the intensity has fallen to 1/e².
    offset_um : (float, float)
        (x, y) of the beam's axis from the waveguide at the facet, in µm.
    tilt_deg : (float, float)
        The angles of that axis towards x and y, in degrees.
    focus_um : float
        How far behind the facet the focus lies, in µm.
    """

    waist_um: Annotated[Number, Field(ge=0.1, le=1000)]
    offset_um: tuple[Number, Number] = (0, 0)
    tilt_deg: tuple[_Tilt, _Tilt] = (0, 0)
    focus_um: Number = 0


class GaussianBeam(BeamShape):
    """A focused beam aimed at one waveguide, for `simulate_wave` or `beam_launch`.

    Parameters
    ----------
    site : str
        The waveguide.
    waist_um : float
        The radius in µm at the focus, where the intensity has fallen to 1/e².
    offset_um : (float, float)
        (x, y) of the beam's axis from the waveguide at the facet, in µm.
    tilt_deg : (float, float)
        The angles of that axis towards x and y inside the glass, in degrees.
    focus_um : float
        How far behind the facet the focus lies, in µm.
    """

    site: str


@dataclass(frozen=True, eq=False)
class Launch:
    """Light at the input, for any model.

    A coupling is positive in i dψ/dz = Hψ, so light with the amplitudes exp(−i k θ x) travels
    towards +x at the angle θ. That is the complex conjugate of the usual field of optics.

    Parameters
    ----------
    name : str
        Its label in every output.
    amplitudes : mapping of str to complex, or array [site], optional
        Those of ψ, normalised for you. By default, the site called `name`.
    power_w : float, optional
        The peak power inside the glass, for the Kerr effect. Without it, light is linear.
    beam : GaussianBeam, optional
        The beam that gave the amplitudes, which the wave model takes in their place.
    direction : {"forward", "backward"}
        Backward light enters through the output facet and leaves through the input facet.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> pair = wd.WaveguideArray(wd.Lattice(2, cell=wd.unit_cell("chain")), 7.854, 0.1)
    >>> run = wd.simulate_array(pair, wd.Launch("both", {"A_0": 1, "A_1": -1j}))
    >>> round(run.output("both")["A_1"], 6)
    1.0
    """

    name: str
    amplitudes: Mapping[str, complex] | ArrayLike | None = None
    power_w: float | None = None
    beam: GaussianBeam | None = None
    direction: str = "forward"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"the launch's name is {shown(self.name)}. Give it a word.")
        if self.amplitudes is None:
            object.__setattr__(self, "amplitudes", {self.name: 1})
        elif (found := labelled(self.amplitudes)) and len(found.values) == 1:
            by_site = dict(zip(found.sites, found.values[0].tolist(), strict=True))
            object.__setattr__(self, "amplitudes", by_site)
        if self.power_w is not None:
            number_between("power_w", self.power_w, 0, MAX_POWER_W)
        object.__setattr__(self, "direction", one_of("direction", self.direction, DIRECTIONS))

    @property
    def is_backward(self) -> bool:
        """Whether the light enters through the output facet."""
        return self.direction == "backward"

    @property
    def site(self) -> str | None:
        """The one site that is lit or that the beam is aimed at. None for light on several."""
        if self.beam:
            return self.beam.site
        given = self.amplitudes
        return next(iter(given)) if isinstance(given, Mapping) and len(given) == 1 else None

    def linear(self) -> "Launch":
        """The same light, too weak for the Kerr effect."""
        return replace(self, power_w=None)


def name_in_direction(name: str, direction: str) -> str:
    """The name that tells a backward launch from the forward one of the same light."""
    return f"{name} backward" if direction == "backward" else name
