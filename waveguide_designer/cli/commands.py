"""Every command, in the order of `--help`."""

from . import (
    analyze,
    axis_pattern,
    build,
    calibrate,
    calibration_chip,
    check,
    compare,
    fit,
    new,
    optimize,
    schema,
    simulate,
    sweep,
    tolerance,
    tune,
)

COMMANDS = (
    new.new,
    build.build,
    simulate.simulate,
    analyze.analyze,
    check.check,
    calibration_chip.calibration_chip,
    axis_pattern.axis_pattern,
    calibrate.calibrate,
    tune.tune,
    optimize.optimize,
    compare.compare,
    fit.fit,
    tolerance.tolerance,
    sweep.sweep,
    schema.schema,
)
