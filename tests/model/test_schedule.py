import numpy as np
import pytest
from cases import lattices, writable_protocols
from hypothesis import given, strategies as st
from independent import dense
from scipy.linalg import expm

import waveguide_designer as wd


@given(st.floats(-30, -0.01), st.floats(-20, 20), st.integers(-4, 4), st.integers(1, 8))
def test_alpha_m_changes_a_step_by_a_sign_only(J, delta, m, steps):
    generator = -1j * np.array([[delta, J], [J, -delta]]) / steps
    mapped = expm(wd.alpha_m(J, delta, m, steps=steps) * generator)
    assert abs(expm(generator) - (-1) ** m * mapped).max() < 1e-11


@pytest.mark.parametrize("signs", ["periodic", "tracked"])
@given(protocol=writable_protocols(), lattice=lattices())
def test_no_coupling_stays_negative_and_only_known_signs_change(signs, protocol, lattice):
    schedule = wd.make_schedule(protocol, lattice, 2, signs)
    assert all(group.J_positive >= 0 for step in schedule.steps for group in step.groups)
    wanted = np.eye(len(lattice))
    for step, realised in zip(schedule.steps, dense.replay(schedule), strict=True):
        hamiltonian = dense.hamiltonian(protocol.steps[step.step - 1], lattice.sites)
        wanted = expm(-1j * hamiltonian / len(protocol)) @ wanted
        assert abs(step.signs[:, None] * wanted - realised).max() < 5e-11
        assert signs == "tracked" or len(set(step.signs)) == 1


@pytest.mark.parametrize(
    ("name", "change"), [("fermionic-trs", 0), ("chiral", 0.81), ("phs-minus", 0.43)]
)
def test_m_minus_one_everywhere_fails_unless_its_sign_is_global(name, change):
    schedule = wd.make_schedule(wd.preset(name), wd.Lattice(6, 4))
    *_, right = dense.replay(schedule)
    *_, naive = dense.replay(schedule, force_m=-1)
    assert abs(abs(naive) ** 2 - abs(right) ** 2).max() == pytest.approx(change, abs=0.01)


@pytest.mark.parametrize(("missing", "m"), [([], -1), (["B_1_0"], -2)])
def test_a_vacancy_makes_the_odd_sign_harmful(missing, m):
    schedule = wd.make_schedule(wd.preset("fermionic-trs"), wd.Lattice(3, 2, missing))
    assert {group.m for group in schedule.steps[4].groups} == {m}


@pytest.mark.parametrize(
    ("couplings", "message"),
    [
        ({"A_ne": 1, "A_e": 1}, "step 2 .* A_e and A_ne share a site"),
        ({"A_ne": 1, "D_se": 1}, "step 2 .* A_ne and D_se cross"),
    ],
)
def test_unwritable_steps_are_named(couplings, message):
    with pytest.raises(wd.FabricationError, match=message):
        wd.make_schedule(wd.Protocol([wd.Step({"A_e": 1}), wd.Step(couplings)]), wd.Lattice(2, 2))


def test_chip_size_limit():
    assert len(wd.make_schedule(wd.preset("chiral"), wd.Lattice(50, 50), 1).lattice) == 10_000
    with pytest.raises(wd.InputError, match="10,000 waveguides"):
        wd.make_schedule(wd.preset("chiral"), wd.Lattice(51, 50))
