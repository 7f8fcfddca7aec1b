"""Light that enters through the output facet and travels backward.

Glass is reciprocal: backward light meets the Hamiltonians in the opposite order, each transposed.
For linear light that makes the transfer matrix Uᵀ. The models do not rely on that. They propagate
the light through the reversed chip, which also holds for the Kerr effect and for radiation.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Bools
from ..layout.layout import Layout
from ..layout.reversal import reversed_layout
from ..model.launch import Launch
from .launch import Launches
from .prediction import Prediction


def _entries(launch: Launches) -> Sequence[Any]:
    return launch if isinstance(launch, list | tuple) else [launch]


def _is_backward(entry: object) -> bool:
    return isinstance(entry, Launch) and entry.is_backward


def any_backward(launch: Launches) -> bool:
    """Whether any of the launches enters through the output facet."""
    return any(map(_is_backward, _entries(launch)))


def as_forward(launch: Launch, layout: Layout) -> tuple[Launch, Layout]:
    """A forward launch and the paths that together stand for `launch` in `layout`."""
    if not launch.is_backward:
        return launch, layout
    return replace(launch, direction="forward"), reversed_layout(layout)


def by_direction(
    launches: Sequence[Launch | str], layout: Layout
) -> list[tuple[list[int], list[Launch | str], Layout]]:
    """For each direction: the numbers of its launches, and `as_forward` for all of them."""
    forward = [n for n, each in enumerate(launches) if not _is_backward(each)]
    backward = {
        n: each for n, each in enumerate(launches) if isinstance(each, Launch) and each.is_backward
    }
    parts = [(forward, [launches[n] for n in forward], layout)] if forward else []
    if backward:
        turned: list[Launch | str] = [
            replace(each, direction="forward") for each in backward.values()
        ]
        parts.append((list(backward), turned, reversed_layout(layout)))
    return parts


def reaches_exit(layout: Layout, launch: Launch) -> Bools:
    """Which waveguides reach the facet through which the light of `launch` leaves."""
    return layout.present_at(layout.period_bounds_um[0 if launch.is_backward else -1])


def in_both_directions(
    layout: Layout, launch: Launches, run_forward: Callable[[Layout, Launches], Prediction]
) -> Prediction:
    """Run a model of a chip that knows only forward light, for launches of either direction."""
    entries = _entries(launch)
    parts = by_direction(entries, layout)
    runs = [run_forward(paths, light) for _, light, paths in parts]
    # This puts the launches of the two runs back into the order in which they were given.
    order = np.argsort([number for numbers, _, _ in parts for number in numbers])
    inputs = [each for run in runs for each in run.inputs]
    facet = runs[0].facet
    fields = [run.facet.field for run in runs if run.facet]
    return replace(
        runs[0],
        geometry=layout,
        launches=tuple(
            entry if _is_backward(entry) else inputs[n]
            for entry, n in zip(entries, order, strict=True)
        ),
        amplitude=np.concatenate([run.amplitude for run in runs])[order],
        z_um=layout.z_at(runs[0].times),
        facet=replace(facet, field=np.concatenate(fields)[order]) if facet else None,
    )
