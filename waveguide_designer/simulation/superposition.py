"""Many launches on a few sites, from one propagation for each site.

Without the Kerr effect the models are linear: the input Σ a_s |s⟩ gives the output Σ a_s U|s⟩.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..model.launch import Launch
from .launch import refuse_large_record
from .prediction import Prediction

# Runs one model on one chip, for a list of launches.
Model = Callable[[Sequence[Launch]], Prediction]


def superposed(model: Model, launches: Sequence[Launch]) -> Prediction:
    """`model(launches)`, with fewer propagations if the launches outnumber the sites they light."""
    # A launch with a power or a beam is propagated as it is. The others are split into sites.
    parts: dict[object, Launch] = {}
    weights: list[dict[object, complex]] = []
    for launch in launches:
        if launch.power_w or launch.beam or not isinstance(launch.amplitudes, Mapping):
            parts[launch] = launch
            weights.append({launch: 1})
            continue
        weights.append({(site, launch.direction): a for site, a in launch.amplitudes.items()})
        for site in launch.amplitudes:
            parts[site, launch.direction] = Launch(site, direction=launch.direction)
    if len(parts) >= len(launches):
        return model(launches)
    run = model(list(parts.values()))
    refuse_large_record(len(launches), len(run.times), len(run.sites))
    mixing = np.array([[own.get(key, 0) for key in parts] for own in weights], dtype=complex)
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    facet = run.facet
    if facet:
        facet = replace(facet, field=np.tensordot(mixing.astype(facet.field.dtype), facet.field, 1))
    amplitude = np.tensordot(mixing, run.amplitude, 1)
    return replace(run, launches=tuple(launches), amplitude=amplitude, facet=facet)
