import waveguide_designer as wd

DESIGN = wd.Design(protocol={"preset": "anomalous"}, lattice={"cells": [1, 1]}, chip={"periods": 1})


def test_a_new_sweep_leaves_no_picture_of_the_last(tmp_path):
    options = {"measures": ["transport"], "model": "ideal", "runner": wd.Runner(1)}
    with wd.pictures_as("svg"):
        wd.sweep_design(DESIGN, {"J": [1]}, tmp_path, **options)
    assert (tmp_path / "sweep.svg").exists()
    wd.sweep_design(DESIGN, {"J": [2]}, tmp_path, **options)
    assert [file.name for file in tmp_path.glob("sweep.[ps]*")] == ["sweep.png"]


def test_a_new_simulation_leaves_no_picture_of_the_last(tmp_path):
    with wd.pictures_as("svg"):
        wd.simulate_design(DESIGN, tmp_path, samples_per_period=2)
    assert (tmp_path / "along_z.svg").exists() and (tmp_path / "facet.svg").exists()
    wd.simulate_design(DESIGN, tmp_path)
    assert not list(tmp_path.glob("*.svg"))
