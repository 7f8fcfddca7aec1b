"""The powers in the two outputs of each test structure, from camera frames.

Facing the output with x to the right and y up, waveguide b lies at the structure's angle from
waveguide a. That tells two spots apart. A lone spot is told by where the pair lay in the other
frames. Anchors overrule both.
"""

import cmath
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...errors import InputError, located, warn
from ...lab.camera.frame import Frame
from ...lab.camera.photometry import place_and_measure
from ...lab.camera.spots import Spots, find_spots
from ...model.cell import Cell
from ...model.lattice import Lattice
from ..frames.images import MEAN, read_frame
from .frame_table import parse_anchors

# Two spots are the outputs if they lie within this of the structure's angle.
_MOST_TURN_RAD = math.radians(20)
# A second spot under this share of the first may be a reflection, if it lies in the wrong place.
_GHOST_SHARE = 0.03
# In separations of the pair: how far frames may be shifted, if a lone spot is to be told by that.
_MOST_SHIFT = 0.25


class CouplerFrame(NamedTuple):
    """One frame of the structure in the table's row `line`."""

    line: int
    file: Path
    dark: Path | None
    angle_deg: float
    anchors: str | None


# The outputs a and b, each as column + i·row.
_Pair = tuple[complex, complex]


def shares_in_b(frames: Sequence[CouplerFrame]) -> Floats:
    """For each frame, the share of the light that leaves by waveguide b."""
    anchored = {n: _anchored_pair(frame) for n, frame in enumerate(frames) if frame.anchors}
    directions = _directions(frames, anchored)
    shares, pairs, lone = np.empty(len(frames)), dict[int, _Pair](), []
    for number, frame in enumerate(frames):
        with located(f"row {frame.line}"), located(frame.file):
            image, spots = _read(frame)
            if pair := anchored.get(number) or _two_spots(spots, directions[frame.angle_deg]):
                pairs[number], shares[number] = pair, _share_in_b(image, pair)
            else:
                lone.append(number)
    for number in lone:
        frame = frames[number]
        with located(f"row {frame.line}"), located(frame.file):
            image, spots = _read(frame)
            pair = _around_a_lone_spot(
                spots.centres[0], directions[frame.angle_deg], [*pairs.values()]
            )
            shares[number] = _share_in_b(image, pair)
    return shares


def _read(frame: CouplerFrame) -> tuple[Frame, Spots]:
    image = read_frame(frame.file, frame=MEAN)
    image = image.less(read_frame(frame.dark, frame=MEAN)) if frame.dark else image
    return image, find_spots(image)


def _anchored_pair(frame: CouplerFrame) -> _Pair:
    """The names may be a and b, or those of the waveguides, which end in _a and _b."""
    with located(f"row {frame.line}"):
        anchors = parse_anchors([frame.anchors or ""])
        pixels = {name.casefold().rpartition("_")[2]: complex(*at) for name, at in anchors.items()}
        if len(anchors) != 2 or pixels.keys() != {"a", "b"} or pixels["a"] == pixels["b"]:
            raise InputError("give the anchors of both outputs, as a=120,240 b=360,240.")
    return pixels["a"], pixels["b"]


def _directions(frames: Sequence[CouplerFrame], anchored: dict[int, _Pair]) -> dict[float, complex]:
    """By angle, the direction from a to b in the image, whose rows count downwards."""
    upright = {f.angle_deg: cmath.exp(-1j * math.radians(f.angle_deg)) for f in frames}
    given = {frames[n].angle_deg: (b - a) / abs(b - a) for n, (a, b) in anchored.items()}
    is_upright = all(abs(cmath.phase(d / upright[at])) < _MOST_TURN_RAD for at, d in given.items())
    if not given:
        warn(
            "the frames are taken to show the output facet with x to the right and y up, so that "
            "waveguide a is the left or lower spot. A camera that turns the image would swap bar "
            "and cross. Confirm the view in a column `anchors`, as a=120,240 b=360,240."
        )
    elif not is_upright and (missing := upright.keys() - given.keys()):
        raise InputError(
            "the anchors show a turned or mirrored view. Give anchors for one row at each angle, "
            f"also at {min(missing):g}°."
        )
    return upright | given


def _two_spots(spots: Spots, direction: complex) -> _Pair | None:
    """The two brightest spots as a and b, or None if only one output is lit."""
    if len(spots.centres) < 2:
        return None
    first, second = map(complex, spots.centres[:2])
    a, b = (first, second) if ((second - first) / direction).real > 0 else (second, first)
    if abs(turn_rad := cmath.phase((b - a) / direction)) < _MOST_TURN_RAD:
        return a, b
    if spots.heights[1] < _GHOST_SHARE * spots.heights[0]:
        return None
    raise InputError(
        f"its two brightest spots lie {abs(math.degrees(turn_rad)):.0f}° off the structure's "
        "angle. Check that the frame belongs to this row, or give its anchors."
    )


def _around_a_lone_spot(spot: complex, direction: complex, others: Sequence[_Pair]) -> _Pair:
    """Both outputs, from the one that is lit and from where the pairs of `others` lay."""
    if others:
        a, b = np.array(others).T
        middles, separation = (a + b) / 2, float(np.median(abs(b - a)))
        middle = complex(np.median(middles.real), np.median(middles.imag))
        # In separations along the pair, a lies at −1/2 and b at +1/2.
        place = (spot - middle) / (direction * separation)
        side = math.copysign(0.5, place.real)
        if (
            max(abs(place - side), np.quantile(abs(middles - middle), 0.9) / separation)
            < _MOST_SHIFT
        ):
            step = direction * separation
            return (spot - step, spot) if side > 0 else (spot, spot + step)
    raise InputError(
        "it shows one spot, and the other frames do not tell which output that is. Give its "
        "anchors, as a=120,240 b=360,240."
    )


def _share_in_b(frame: Frame, pair: _Pair) -> float:
    lattice = Lattice(cell=Cell((), {"a": (0, 0), "b": (1, 0)}, {}))
    anchors = {name: (at.real, at.imag) for name, at in zip("ab", pair, strict=True)}
    measured = place_and_measure(frame, lattice, None, anchors)[0]
    if measured.unseen_sites:
        raise InputError("one of the two outputs is out of view. Take the frame again.")
    return float(measured.intensity[1])
