"""A chip as light meets it that enters through the output facet."""

from dataclasses import replace

import numpy as np

from .layout import Layout


def reversed_layout(layout: Layout) -> Layout:
    """The same waveguides with z counted from the output facet towards the input facet.

    A wave that runs towards −z obeys the paraxial equation in this reversed z, so any model can
    propagate it as usual. Every waveguide keeps its x and y, its depth and its place in the order
    of writing.
    """
    counts = np.diff(layout.offsets)
    firsts, lasts = layout.offsets[:-1], layout.offsets[1:] - 1
    opposite = np.repeat(firsts + lasts, counts) - np.arange(layout.offsets[-1])
    points = layout.points[:, opposite]
    input_um, output_um = layout.period_bounds_um[[0, -1]]
    points[0] = input_um + (output_um - points[0])
    # A speed belongs to the segment that ends at its point, which is now the segment's other end.
    points[3] = np.roll(points[3], 1)
    points[3, firsts] = points[3, firsts + 1]
    return replace(
        layout,
        points=points,
        period_bounds_um=input_um + (output_um - layout.period_bounds_um[::-1]),
        marks=(),
        depth_um=layout.surface_um - float(layout.output_positions_um[:, 1].max()),
        place_in_order=layout.writing_shares,
    )
