"""Write the GDS file and the preview of the designs given, or of all in this folder."""

import hashlib
import json
import sys
from pathlib import Path

import waveguide_designer as wd
from waveguide_designer.plotting.canvas import saved_figure

LARGEST_GDS_BYTES = 2_100_000


def fingerprint(design: wd.Design, layout: wd.Layout) -> str:
    """What a preview shows. It is stored in the picture, so that a test can tell a stale one."""
    shown = json.dumps([design.resolved(), round(layout.length_mm, 2)], sort_keys=True)
    return hashlib.sha256(shown.encode()).hexdigest()


def regenerate(file: Path) -> None:
    design = wd.load_design(file)
    chip, gds = wd.make_chip(design), file.with_suffix(".gds")
    layout, first = chip.layout, next(iter(chip.arrays.values()))
    wd.write_gds(layout, gds)
    if gds.stat().st_size > LARGEST_GDS_BYTES:
        gds.unlink()
    prediction = wd.simulate_layout(first.layout, design.process, first.design.make_launches())
    with saved_figure(file.with_suffix(".png"), {"Comment": fingerprint(design, layout)}) as figure:
        figure.set_size_inches(10.5, 6.4)
        figure.suptitle(design.title)
        facets = [f"facet {number}" for number in range(min(len(prediction.launches), 2))]
        axes = figure.subplot_mosaic([["paths"] * len(facets), facets], height_ratios=[4, 5])
        wd.plot_layout(layout, axes["paths"])
        for launch, name in enumerate(facets):
            wd.plot_intensity(prediction, axes[name], launch=launch, scale="log")


if __name__ == "__main__":
    for design_file in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.toml"))):
        regenerate(design_file)
        print(design_file.stem)
