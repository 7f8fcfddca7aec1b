"""The presets' parameters and their values. This needs no numpy, so `new` starts quickly."""

from ..errors import one_of

_DEFAULTS: dict[str, dict[str, float | str]] = {
    "fermionic-trs": {"J": "2pi", "delta": 3},
    "bosonic-trs": {"J": "2pi", "delta": 3},
    "chiral": {"J": "2pi", "delta": 9},
    "phs-plus": {"J": "2pi", "J_prime": "pi"},
    "phs-minus": {"J": "2pi", "J_prime": "pi", "delta": 3},
    "switch": {"switch": "pi", "delta": 3},
    "joint": {"J": "2pi", "J_prime": "pi", "delta": 3, "mix": 0},
    "anomalous": {"J": "Jp"},
    "five-step-square": {"J": "Jp", "delta": "pi/2"},
    "three-step-honeycomb": {"J": "Jp", "delta": 0},
}
PRESETS = tuple(_DEFAULTS)
PAPER_SETS = PRESETS[:5]


def preset_defaults(name: str) -> dict[str, float | str]:
    """The parameters that a preset takes."""
    return dict(_DEFAULTS[one_of("preset", name, PRESETS)])
