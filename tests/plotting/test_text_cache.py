import numpy as np
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from scipy import ndimage

from waveguide_designer.plotting.text_cache import CachingRenderer


@pytest.mark.parametrize("angle", [0, 90, 30])
@pytest.mark.parametrize("colour", ["black", "#c8322b80"])
def test_cached_text_has_the_place_and_the_ink_that_matplotlib_gives_it(angle, colour):
    def ink(kind):
        figure, renderer = Figure((2, 2), dpi=150), kind(300, 300, 150)
        figure.text(0.313, 0.287, "Åg_y (µm)", rotation=angle, color=colour)
        figure.draw(renderer)
        return 255 - np.asarray(renderer.buffer_rgba())[..., 1].astype(float)

    usual, first, again = ink(RendererAgg), ink(CachingRenderer), ink(CachingRenderer)
    assert (first == again).all() and first.sum() == pytest.approx(usual.sum(), rel=0.03)
    # A cached text stands at the nearest whole pixel.
    assert ndimage.center_of_mass(first) == pytest.approx(ndimage.center_of_mass(usual), abs=0.75)
