"""Whole commands in processor time, taking turns with the release."""

from collections.abc import Iterator

from measuring import LAYOUTS, Figure
from release import command, cost_of, in_turns, median_ratio, median_seconds

FERMIONIC = LAYOUTS / "fermionic-trs.toml"
BUILD = command("build", FERMIONIC, "-o", "out")


def warm_up(arguments: list[str]) -> None:
    """The first run of either version compiles its kernels."""
    in_turns(arguments, arguments, rounds=1)


def durations() -> Iterator[Figure]:
    warm_up(BUILD)
    released, whole, bare = in_turns(BUILD, BUILD, [*BUILD, "--no-pictures"], rounds=7)
    yield Figure("build, fermionic chip: the release", median_seconds(released), "s")
    for label, costs, target in (("all files", whole, 0.5), ("no pictures", bare, 0.25)):
        yield Figure(f"build, {label}", median_seconds(costs), "s")
        yield Figure(
            f"build, {label}, against the release",
            median_ratio(costs, released),
            "×",
            at_most=target,
        )
    for label, arguments, limit in (
        ("import waveguide_designer", ["-c", "import waveguide_designer"], 0.5),
        ("--help", command("--help"), 0.5),
        ("new", command("new", "chiral", "-o", "chiral.toml"), 1),
        ("analyze, fermionic chip", command("analyze", FERMIONIC, "-o", "out"), 10),
    ):
        seconds = median_seconds([cost_of(arguments) for _ in range(3)])
        yield Figure(label, seconds, "s", at_most=limit)


def wave() -> Iterator[Figure]:
    """One launch through the whole fermionic chip."""
    script = (
        "import sys, waveguide_designer as wd; design = wd.load_design(sys.argv[1]); "
        "chip = wd.make_chip(design.with_settings({'chip.periods': int(sys.argv[2])})); "
        "wd.simulate_wave(chip.layout, design.process, design.launch_sites()[0])"
    )
    warm_up(["-c", script, str(FERMIONIC), "1"])
    whole = ["-c", script, str(FERMIONIC), "3"]
    released, ours = in_turns(whole, whole, rounds=3)
    yield Figure("wave model, whole fermionic chip: the release", median_seconds(released), "s")
    yield Figure("wave model, whole fermionic chip", median_seconds(ours), "s")
    yield Figure("against the release", median_ratio(ours, released), "×", at_most=0.5)


def tolerance() -> Iterator[Figure]:
    def study(samples: int) -> list[str]:
        return command("tolerance", FERMIONIC, "--samples", samples, "--workers", 1, "-o", "out")

    warm_up(study(1))
    released, ours = in_turns(study(1000), study(1000), rounds=3)
    yield Figure("tolerance, 1,000 fermionic chips: the release", median_seconds(released), "s")
    yield Figure("tolerance, 1,000 fermionic chips", median_seconds(ours), "s")
    yield Figure("against the release", median_ratio(ours, released), "×", at_most=0.33)
