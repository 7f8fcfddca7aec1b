import pytest

from waveguide_designer.cli.app import app
from waveguide_designer.cli.flags import with_flags


@pytest.mark.parametrize(
    ("command", "message", "expected"),
    [
        ("simulate", 'Add `model="wave"`, or `array=`.', "Add --model wave, or --array."),
        ("simulate", 'Add model="wave", or array=.', "Add --model wave, or --array."),
        ("tolerance", "a1 (seed=3) or seed=.5", "a1 (seed=3) or seed=.5"),
        ("new", "Use `overwrite=True`.", "Use --force."),
        ("compare", "Give `anchors=`.", "Give --anchor."),
        ("tolerance", "Try `samples=20` or `model=`.", "Try --samples 20 or `model=`."),
    ],
)
def test_arguments_become_the_flags_that_the_command_has(command, message, expected):
    assert with_flags(message, app, [command, "design.toml"]) == expected
