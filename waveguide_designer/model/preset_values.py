"""The named protocols, with their parameters and the defaults of those.

All values are in 1/T, where T is the period of the drive. `J` and `J_prime` are couplings, and
`delta` is an on-site potential. The text "Jp" stands for perfect coupling: the value that moves all
light to the partner within one step. `presets.py` builds the protocols. This module loads no numpy,
so that the command `new` starts quickly.
"""

from ..errors import one_of

_DEFAULTS: dict[str, dict[str, float | str]] = {
    # The six-step protocols of Höckendorf, Alvermann and Fehske, arXiv:1906.04149, with the values
    # of that paper: time-reversal symmetry (trs) with Θ² = −1 and with Θ² = +1, chiral symmetry,
    # and particle-hole symmetry (phs) with Π² = +1 and with Π² = −1.
    "fermionic-trs": {"J": "2pi", "delta": 3},
    "bosonic-trs": {"J": "2pi", "delta": 3},
    "chiral": {"J": "2pi", "delta": 9},
    "phs-plus": {"J": "2pi", "J_prime": "pi"},
    "phs-minus": {"J": "2pi", "J_prime": "pi", "delta": 3},
    # One coupling, `switch`, makes time reversal bosonic below 0 and fermionic above.
    "switch": {"switch": "pi", "delta": 3},
    # `mix` leads from the fermionic protocol at 0 to that of "phs-minus" at 1.
    "joint": {"J": "2pi", "J_prime": "pi", "delta": 3, "mix": 0},
    # Anomalous Floquet insulators, in which each site meets its neighbours in turn.
    "anomalous": {"J": "Jp"},
    "five-step-square": {"J": "Jp", "delta": "pi/2"},
    "three-step-honeycomb": {"J": "Jp", "delta": 0},
}
PRESETS = tuple(_DEFAULTS)
# The five of that paper which each have one symmetry.
PAPER_SETS = PRESETS[:5]


def preset_defaults(name: str) -> dict[str, float | str]:
    """The parameters that a preset takes."""
    return dict(_DEFAULTS[one_of("preset", name, PRESETS)])
