"""Three measured arrays beside chips that are drawn, exported and read back here.

The measurements are those of Biggerstaff et al., Nat. Commun. 7, 11282; Shi et al., Optica 7, 613;
and Tang et al., Nat. Photon. (2018). Only the coupling of the last is fitted.
"""

from pathlib import Path

import numpy as np

import waveguide_designer as wd

SINK_SHARE, BEST_TRANSFER = 0.636, 0.76
BEST_LENGTHS_MM = np.array([25.2, 30.4, 43.7, 48.4, 61.8])
process = wd.Process.preset("fused-silica-800")


def from_file(array, launch, samples=1):
    wd.write_gds(wd.make_array_layout(array, process), "out/experiment.gds")
    layout = wd.read_layout("out/experiment.gds")
    return wd.simulate_layout(layout, process, launch, samples_per_period=samples)


def arriving(run, site):
    """z in mm, and the share of the light that is at `site` there."""
    return run.z_um / 1000, run.intensity[0, :, run.sites.index(site)]


def best_lengths_mm(rate_per_mm):
    """The authors tried lengths within 4 mm of the ideal model's best, and so does this."""
    lengths, shares = [], []
    for rings in range(2, 7):
        rhombus = wd.cut_lattice(wd.unit_cell("honeycomb"), "rhombus", rings)
        entry, end = (
            rhombus.sites[n] for n in (rhombus.positions @ [3**0.5, 1]).argsort()[[0, -1]]
        )
        array = wd.WaveguideArray(rhombus, (2.4 * rings + 3) / rate_per_mm, rate_per_mm)
        z_mm, ideal = arriving(wd.simulate_array(array, entry, samples_per_period=1000), end)
        _, drawn = arriving(from_file(array, entry, samples=1000), end)
        tried = drawn * (abs(z_mm - z_mm[ideal.argmax()]) <= 4)
        lengths.append(z_mm[tried.argmax()])
        shares.append(tried.max())
    return np.array(lengths), shares


network = wd.load_design(Path(__file__).parent.parent / "layouts/sink-network.toml").make_array()
sink_share = sum(v for site, v in from_file(network, "1").output().items() if "sink" in site)
print(f"Sink share: {sink_share:.3f}, measured {SINK_SHARE}")

row = wd.Cell([], {str(n): (n, 0) for n in range(6)}, {f"b{n}": (n, n + 1) for n in range(5)})
rates = dict.fromkeys(row.bonds, 0.1) | {"b2": 0.1 * 2**0.5}
run = from_file(wd.WaveguideArray(wd.Lattice(cell=row), 60, rates), "0", samples=1000)
transfer = arriving(run, "5")[1].max()
print(f"Best transfer: {transfer:.3f}, measured {BEST_TRANSFER}")

# The lengths go nearly as 1 / rate, so one correction of their scale is the least-squares fit.
lengths_mm, _ = best_lengths_mm(0.2)
rate_per_mm = 0.2 * (lengths_mm @ lengths_mm) / (lengths_mm @ BEST_LENGTHS_MM)
lengths_mm, shares = best_lengths_mm(rate_per_mm)
print(f"Best lengths at {rate_per_mm:.3f}/mm: {lengths_mm.round(1)}, measured {BEST_LENGTHS_MM}")
print(f"Share at the exit of the smallest graph: {shares[0]:.2f}, measured about 0.90")
