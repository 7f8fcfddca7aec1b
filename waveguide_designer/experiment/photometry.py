from .camera.photometry import (
    Measurement as Measurement,
    measure_frame as measure_frame,
    register as register,
)
