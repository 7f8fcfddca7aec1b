"""Defaults that commands, design files and functions share. This module loads no library."""

DEFAULT_PERIODS = 3
DEFAULT_PITCH_UM = 30.0
DEFAULT_DEPTH_UM = 200.0
DEFAULT_SIGNS = "periodic"

# A tolerance study: how many faulty chips, and the similarity that counts as a good one.
DEFAULT_SAMPLES = 200
DEFAULT_THRESHOLD = 0.9
# Its errors of writing, as standard deviations.
DEFAULT_POSITION_SCATTER_UM = 0.05
DEFAULT_DETUNING_SCATTER_PER_MM = 0.005
DEFAULT_COUPLING_DRIFT = 0.02

DEFAULT_MEASURES = ("similarity", "transport")
