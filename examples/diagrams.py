"""Draw one coupler with its parts named, and both routings, from real layouts.

python diagrams.py [FOLDER]
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import waveguide_designer as wd

RED, BLUE = "#c8322b", "#2262b0"
PITCH_UM = 30
process = wd.Process.preset("fused-silica-633")


def measure(ax, start, end, text, offset):
    """A double arrow with its label, which is `offset` points from the arrow's middle."""
    ax.annotate("", start, end, arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
    side = "left" if offset[0] else "center"
    middle = np.mean([start, end], axis=0)
    ax.annotate(text, middle, offset, textcoords="offset points", ha=side, va="center")


def draw_coupler(path):
    # The lower pair is the stronger, and sets the length. So the upper one also has parts at rest.
    protocol = wd.Protocol([wd.Step({"C_e": "Jp", "A_e": "2*Jp"})])
    schedule = wd.make_schedule(protocol, wd.Lattice(1, 1), periods=1)
    (step,) = wd.make_route(schedule, process, PITCH_UM).steps
    coupler = next(each for group, each in step.couplers.items() if group.bond.name == "C_e")
    layout = wd.make_layout(schedule, process, PITCH_UM)

    figure, ax = plt.subplots(figsize=(8.5, 3.8), layout="constrained")
    for site, colour in (("C_0_0", RED), ("D_0_0", BLUE)):
        guide = layout.path(site)
        ax.plot(guide.z_um / 1000, guide.x_um - PITCH_UM, color=colour, linewidth=3)
    bend_mm, straight_mm = step.plan.bend.length_um / 1000, coupler.a.straight_um / 1000
    rest_mm = (layout.length_mm - straight_mm) / 2 - bend_mm
    parts = [("rest", rest_mm), ("bend", bend_mm), ("straight", straight_mm)]
    z_mm = 0
    for name, length_mm in parts + parts[1::-1]:
        measure(ax, (z_mm, 34), (z_mm + length_mm, 34), f"{name}\n{length_mm:.2f} mm", (0, 16))
        z_mm += length_mm
        ax.axvline(z_mm, color="0.85", linewidth=0.8, zorder=0)
    reach_um, middle_mm = step.plan.bend.reach_um, layout.length_mm / 2
    measure(ax, (rest_mm / 2, 0), (rest_mm / 2, PITCH_UM), f"pitch\n{PITCH_UM} µm", (5, 0))
    gap = (middle_mm, reach_um), (middle_mm, PITCH_UM - reach_um)
    measure(ax, *gap, f"gap {coupler.gap_um:.0f} µm", (5, 0))
    measure(ax, (middle_mm, 0), gap[0], f"reach {reach_um:.0f} µm", (5, 0))
    ax.axhline(0, color="0.6", linewidth=0.8, linestyle="--", zorder=0)
    ax.set(xlabel="z (mm)", ylabel="x (µm)", xlim=(0, layout.length_mm), ylim=(-3, 43))
    ax.set_title(f"A coupler that moves all light across, in {process.name}", fontsize="medium")
    figure.savefig(path, dpi=100)


def draw_routings(path):
    lattice = wd.Lattice(3, 3)
    schedule = wd.make_schedule(wd.preset("fermionic-trs"), lattice, periods=1)
    followed = {"A_1_1": RED, "B_1_1": BLUE}
    figure, rows = plt.subplots(
        2, 2, figsize=(10.5, 7), width_ratios=(1, 2), sharex="col", layout="constrained"
    )
    for (across, along), routing in zip(rows, ("return", "direct"), strict=True):
        with warnings.catch_warnings():
            # The process is tuned for returning couplers, which a picture need not mind.
            warnings.filterwarnings("ignore", "the process was tuned", wd.DesignWarning)
            route = wd.make_route(schedule, process, PITCH_UM, routing=routing)
            layout = wd.make_layout(schedule, process, PITCH_UM, routing=routing)
        for site, guide in layout.paths():
            style = {"color": followed.get(site, "0.75"), "zorder": 2 + (site in followed)}
            across.plot(guide.x_um, guide.y_um, **style)
            across.plot(guide.x_um[0], guide.y_um[0], "o", **style)
            if guide.y_um[0] == 2 * PITCH_UM:
                along.plot(guide.z_um / 1000, guide.x_um, **style)
        ends_mm = np.cumsum([0, *(step.plan.length_um / 1000 for step in route.steps)])
        for end_mm in ends_mm:
            along.axvline(end_mm, color="0.3", linewidth=0.6, linestyle=":")
        steps = along.secondary_xaxis("top")
        steps.set_ticks((ends_mm[1:] + ends_mm[:-1]) / 2, [f"step {n}" for n in range(1, 7)])
        steps.tick_params(length=0, labelsize="small")
        across.set(aspect="equal", xlim=(15, 135), ylim=(15, 105), ylabel="y (µm)")
        along.set(ylim=(15, 135), ylabel="x (µm)")
        across.set_title(f'routing = "{routing}", seen along z', fontsize="medium")
        along.set_title(f"from above: one period, {layout.length_mm:.1f} mm", fontsize="medium")
    across.set_xlabel("x (µm)")
    along.set_xlabel("z (mm)")
    figure.supxlabel(
        "The fermionic protocol. Dots are rest positions. A_1_1 is red and B_1_1 blue. "
        "From above, only their row is shown.",
        fontsize="small",
    )
    figure.savefig(path, dpi=100)


folder = Path(sys.argv[1] if sys.argv[1:] else "out")
folder.mkdir(exist_ok=True)
draw_coupler(folder / "coupler.png")
draw_routings(folder / "routings.png")
