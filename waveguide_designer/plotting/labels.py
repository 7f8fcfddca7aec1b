"""What a picture of a prediction says of its launch, its place along z and its units."""

from matplotlib.axes import Axes

from ..errors import whole_number
from ..model.lattice import Lattice
from ..simulation.prediction import Prediction
from .canvas import FACET_VIEW, plain, set_title

SHARE_LABEL = "share of the launched power"


def time_index(prediction: Prediction, time: int) -> int:
    count = len(prediction.times)
    return whole_number("time", time, -count, count - 1) % count


def in_pitches(prediction: Prediction) -> bool:
    """An ideal array has a length in µm, but its sites stand in pitches."""
    return isinstance(prediction.geometry, Lattice)


def length_unit(prediction: Prediction) -> str:
    return "pitches" if in_pitches(prediction) else "µm"


def place_label(prediction: Prediction, time: int) -> str:
    periods = f"{prediction.times[time]:.3g} T"
    if prediction.z_um is None:
        return periods
    # A straight array has a length, but no period.
    z = f"z = {prediction.z_um[time] / 1000:.1f} mm"
    return z if prediction.times[-1] == 1 else f"{periods}, {z}"


def launch_label(prediction: Prediction, launch: int) -> str:
    return f"from {plain(prediction.launches[launch])}"


def label_single(ax: Axes, prediction: Prediction, launch: int, time: int, unit: str) -> None:
    ax.set(xlabel=f"x ({unit})\n{FACET_VIEW}", ylabel=f"y ({unit})")
    where = place_label(prediction, time)
    set_title(ax, f"{prediction.model} model, {launch_label(prediction, launch)}, {where}")
