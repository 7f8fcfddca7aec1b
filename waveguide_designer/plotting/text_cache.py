"""A pixel renderer that measures and draws each text once, and then reuses it.

Text takes a third of a picture's time, and the pictures of a sample share nearly all of theirs:
tick labels, axis labels and captions. Only public methods of matplotlib are overridden.
"""

import math
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties, findfont
from numpy.typing import NDArray

_MOST_TEXTS = 2000
# In pixels, for accents and slanted letters that reach beyond a text's measured box.
_PADDING = 6
_SIZES: dict[object, tuple[float, float, float]] = {}
_IMAGES: dict[object, NDArray[np.uint8]] = {}


class CachingRenderer(RendererAgg):
    """Plain text that is level or upright comes from the cache, at the nearest whole pixel."""

    def _key(self, text: str, font: FontProperties) -> tuple[object, ...]:
        if len(_SIZES) > _MOST_TEXTS or len(_IMAGES) > _MOST_TEXTS:
            _SIZES.clear()
            _IMAGES.clear()
        return text, findfont(font), font.get_size_in_points(), self.dpi

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        """In pixels."""
        key = self._key(s, prop), ismath
        if (size := _SIZES.get(key)) is None:
            size = _SIZES[key] = super().get_text_width_height_descent(s, prop, ismath)  # type: ignore[no-untyped-call]
        return size

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        """(x, y) is where the baseline starts, in pixels from the top left."""
        if ismath or angle not in (0, 90):
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)  # type: ignore[no-untyped-call]
            return
        width, height, descent = self.get_text_width_height_descent(s, prop, False)
        along, across = (math.ceil(size) + 2 * _PADDING for size in (width, height))
        baseline = _PADDING + math.ceil(height - descent)
        if angle == 0:
            size, start = (along, across), (_PADDING, baseline)
        else:
            size, start = (across, along), (baseline, along - _PADDING)
        key = self._key(s, prop), angle, tuple(gc.get_rgb()), gc.get_antialiased()
        if (image := _IMAGES.get(key)) is None:
            alone = RendererAgg(*size, self.dpi)
            pen = alone.new_gc()
            pen.set_foreground(gc.get_rgb())
            pen.set_antialiased(gc.get_antialiased())
            alone.draw_text(pen, *start, s, prop, angle, False, mtext)
            # An image is drawn from its bottom row up.
            image = _IMAGES[key] = np.array(alone.buffer_rgba())[::-1].copy()
        left, top = round(x) - start[0], round(y) - start[1]
        placed = self.new_gc()
        placed.set_clip_rectangle(gc.get_clip_rectangle())
        self.draw_image(placed, left, self.height - top - size[1], image)
