"""Run in diffractio's own environment: propagate the case in a file, and time the steps."""

import sys
import time

import numpy as np
from diffractio.scalar_fields_XY import Scalar_field_XY
from diffractio.scalar_fields_XYZ import Scalar_field_XYZ

case = np.load(sys.argv[1])
# Its BPM diffracts as in vacuum, so it gets the wavelength in the glass and the relative index.
wavelength_um = float(case["wavelength_um"] / case["index"])
source = Scalar_field_XY(case["x_um"], case["y_um"], wavelength_um)
source.u = case["field"]
durations = []
for _ in range(3):
    volume = Scalar_field_XYZ(case["x_um"], case["y_um"], case["z_um"], wavelength_um)
    volume.n += case["contrast"][..., None] / case["index"]
    volume.incident_field(source)
    start = time.process_time()
    volume.BPM(has_edges=False)
    durations.append(time.process_time() - start)
np.savez(sys.argv[2], seconds=min(durations), intensity=abs(volume.u[..., -1]) ** 2)
