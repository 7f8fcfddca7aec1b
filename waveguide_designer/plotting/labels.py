"""What a picture of a prediction says of its launch, its place along z and its units."""

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Ints
from ..errors import InputError, whole_number
from ..model.lattice import Lattice
from ..simulation.launch import launch_amplitudes
from ..simulation.prediction import Prediction
from .canvas import FACET_VIEW, plain, set_title

SHARE_LABEL = "share of the launched power"
# Of a launch into many sites, so many get a ring at most, with this share of the top amplitude.
_MOST_MARKED, _MARKED_AMPLITUDE = 12, 0.3


def time_index(prediction: Prediction, time: int) -> int:
    """A place in `prediction.times`, checked, and counted from the start."""
    count = len(prediction.times)
    return whole_number("time", time, -count, count - 1) % count


def in_pitches(prediction: Prediction) -> bool:
    """An ideal array has a length in µm, but its sites stand in pitches."""
    return isinstance(prediction.geometry, Lattice)


def length_unit(prediction: Prediction) -> str:
    """That of the sites' places."""
    return "pitches" if in_pitches(prediction) else "µm"


def place_label(prediction: Prediction, time: int, launch: int = 0) -> str:
    """Where along the chip a recorded time lies: in periods T, in mm, or both."""
    periods = f"{prediction.times[time]:.3g} T"
    if (z_um := prediction.z_um_of(launch)) is None:
        return periods
    # A straight array has a length, but no period.
    z = f"z = {z_um[time] / 1000:.1f} mm"
    return z if prediction.times[-1] == 1 else f"{periods}, {z}"


def launch_label(prediction: Prediction, launch: int) -> str:
    """Such as "from a beam on A_3 at 50 kW"."""
    light = prediction.inputs[launch]
    power = f" at {light.power_w / 1000:.4g} kW" if light.power_w else ""
    beam = "a beam on " if light.beam else ""
    if light.is_backward:
        return f"backward from {beam}{plain(light.name.removesuffix(' backward'))}{power}"
    return f"from {beam}{plain(light.name)}{power}"


def launched_sites(prediction: Prediction, launch: int) -> Ints:
    """The numbers of the sites to mark: a beam's aim, or those with most of a launch's light."""
    light, geometry = prediction.inputs[launch], prediction.geometry
    try:
        state = abs(launch_amplitudes(light.site or light, geometry, times=1)[1][0])
    except InputError:
        # A prediction that was put together by hand may have any names.
        return np.zeros(0, dtype=int)
    brightest = np.argsort(-state, kind="stable")[:_MOST_MARKED]
    return np.asarray(brightest[state[brightest] > _MARKED_AMPLITUDE * state.max()])


def label_single(ax: Axes, prediction: Prediction, launch: int, time: int, unit: str) -> None:
    """Label the axes and the title of one map of the light."""
    ax.set(xlabel=f"x ({unit})\n{FACET_VIEW}", ylabel=f"y ({unit})")
    where = place_label(prediction, time, launch)
    set_title(ax, f"{prediction.model} model, {launch_label(prediction, launch)}, {where}")
