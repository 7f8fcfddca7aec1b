"""The pictures of a series of frames, as files.

`panel.png` has each frame beside its prediction, `series.png` the figures of all frames, and
`scan.png` a measured scan of the phase between two lit sites.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..plotting.canvas import plain, saved_figure
from ..plotting.measured_scan import MOST_ARRAYS_SHOWN, MeasuredScan, draw_measured_scans
from ..plotting.panel import MOST_FRAMES_SHOWN, FacetRow, draw_panel
from ..plotting.series import draw_series
from ..studies.array_names import differences
from .readout import model_of, scan_of
from .series_reading import Arrays
from .series_scoring import ComparedFrame, Rival, shares_by_group

_POINTS_OF_A_CURVE = 96


def frames_in_the_panel(count: int) -> set[int]:
    """The numbers of the rows that the panel shows: all, or some that are evenly spread."""
    return set(
        np.linspace(0, count - 1, min(count, MOST_FRAMES_SHOWN)).round().astype(int).tolist()
    )


def save_series_pictures(
    frames: Sequence[ComparedFrame],
    results: Sequence[dict[str, Any]],
    arrays: Arrays,
    rival: Rival | None,
    model: str,
    scans: Sequence[MeasuredScan],
    folder: Path,
) -> None:
    """Write `series.png`, `panel.png` and `scan.png`. `results` are the rows of `series.csv`."""
    if scans:
        with saved_figure(folder / "scan.png") as figure:
            draw_measured_scans(figure, scans, rival.name if rival else "")
    rows = [row for row in results if row["similarity"] is not None]
    # Pictures name an array by what sets it apart, where the design has not named it.
    words = {name: text for name, text in differences(arrays.design).items() if text}
    rows = [
        row | {"array": _array_label(row["array"], words)} if "array" in row else row
        for row in rows
    ]
    own_columns = list(frames[0].exposure.row.others)
    has_edge = all(each.exposure.facet.whole.cell.dimension == 2 for each in frames)
    with saved_figure(folder / "series.png", arranged=True) as figure:
        draw_series(figure, rows, own_columns, model, has_edge=has_edge)
    varying = [
        key
        for key in ("array", "launch", "direction", "phase_rad", "power_w", *own_columns[:1])
        if len({row.get(key) for row in rows}) > 1
    ]
    facets = [
        _facet_row(
            frame, _title(row, varying), arrays.own(frame.exposure.origin.array).chip.pitch_um
        )
        for frame, row in zip(frames, rows, strict=True)
        if frame.exposure.photo
    ]
    if facets:
        headers = ["measured", f"{model} model", *([f"against: {rival.name}"] if rival else [])]
        with saved_figure(folder / "panel.png", arranged=True) as figure:
            draw_panel(figure, facets, headers, _note(frames, len(facets)))


def _array_label(name: str, words: dict[str, str]) -> str:
    return f"{name} ({words[name]})" if name in words and re.fullmatch(r"array\d+", name) else name


def measured_scans(
    frames: Sequence[ComparedFrame], arrays: Arrays, rival: Rival | None, model: str
) -> list[MeasuredScan]:
    """The frames of each array's phase scan, at the power of the first of them."""
    by_array: dict[str, list[ComparedFrame]] = {}
    for frame in frames:
        if frame.exposure.origin.phase_rad is not None:
            by_array.setdefault(frame.exposure.origin.array, []).append(frame)
    scans = []
    for name, own_frames in list(by_array.items())[:MOST_ARRAYS_SHOWN]:
        own, power_w = arrays.own(name), own_frames[0].exposure.light.power_w
        rows: dict[str, list[list[Any]]] = {}
        for frame in own_frames:
            if frame.exposure.light.power_w == power_w:
                origin, shares = frame.exposure.origin, frame.comparison.measurement.intensity
                row = [origin.phase_rad, *shares_by_group(shares, own).values()]
                rows.setdefault(origin.direction, []).append(row)
        points = {way: (np.array(r)[:, 0], np.array(r)[:, 1:]) for way, r in rows.items()}
        direction = "both" if len(points) > 1 else next(iter(points))
        lit = own.replace(launch=own.launch.replace(direction=direction, power_w=power_w))
        # With the Kerr effect, each point of a curve takes a propagation of its own.
        count = None if power_w else _POINTS_OF_A_CURVE
        paths, against = arrays.paths(name), None
        if rival and (rival.arrays is not arrays or rival.facing[name] != name):
            other = rival.arrays.own(rival.facing[name]), rival.arrays.paths(rival.facing[name])
            against = scan_of(lit, paths, model_of(*other, model), count)
        predicted = scan_of(lit, paths, model_of(own, paths, model), count)
        label = _array_label(name, differences(arrays.design))
        title = label if len(arrays.design.arrays()) > 1 else own.title
        scans.append(MeasuredScan(title, predicted, points, against))
    return scans


def _title(row: dict[str, Any], varying: Sequence[str]) -> str:
    """What sets a frame apart from the others, and its similarity."""
    forms = {"phase_rad": "φ = {:.2f}", "power_w": "{:.3g} W"}
    forms |= dict.fromkeys(("array", "launch", "direction"), "{}")
    words = [
        forms[key].format(row[key]) if key in forms else f"{key} {row[key]}"
        for key in varying
        if row.get(key) not in (None, "")
    ]
    against = f", against {row['similarity_against']:.3f}" if "similarity_against" in row else ""
    return f"{plain(', '.join(words) or row['file'])}:  S = {row['similarity']:.3f}{against}"


def _facet_row(frame: ComparedFrame, title: str, pitch_um: float) -> FacetRow:
    """The measured image of a frame, and its predictions drawn as the camera would show them."""
    photo, in_view = frame.exposure.photo, frame.exposure.facet.numbers
    assert photo is not None
    measured, predictions = frame.comparison.measurement.intensity, [frame.comparison.predicted]
    predictions += [] if frame.against is None else [frame.against]
    images = [photo.drawn(measured[in_view]) if photo.image is None else photo.image]
    images += [photo.drawn(shares[in_view]) for shares in predictions]
    size_um = float(np.ptp(photo.x) * pitch_um), float(np.ptp(photo.y) * pitch_um)
    return FacetRow(title, size_um, images)


def _note(frames: Sequence[ComparedFrame], shown: int) -> str:
    """The caption under the panel."""
    photos = [each.exposure.photo for each in frames if each.exposure.photo]
    lines = ["S is the similarity. All facets are drawn with the design's x to the right and y up."]
    if all(photo.image is None for photo in photos):
        lines.append("The powers come from tables, and are drawn as Gaussian spots.")
    else:
        also = " and the threshold" * any(photo.threshold for photo in photos)
        lines.append(f"Predictions have the spot shape{also} of their frame, and its total power.")
    if shown < len(frames):
        lines.append(f"{shown} of the {len(frames)} frames are shown.")
    return "\n".join(lines)
