"""Write steps of your own, give them a symmetry, and find their phase."""

import waveguide_designer as wd

draft = wd.Protocol(
    [
        wd.Step({"A_ne": "Jp", "B_se": "Jp"}, {"A": 2, "C": -2}),
        wd.Step({"C_se": "0.8Jp", "D_ne": "Jp"}),
        wd.Step({"C_ne": "Jp", "D_se": "Jp"}),
        wd.Step({"A_se": "Jp", "B_ne": "Jp"}),
    ],
    name="four steps",
)
print(wd.check_symmetry(draft, "fermionic-trs"))

protocol = wd.nearest_symmetric(draft, "fermionic-trs")
print(protocol)
print(wd.analyze(protocol))

schedule = wd.make_schedule(protocol, wd.Lattice(4, 4), periods=2)
print(wd.make_layout(schedule, wd.Process.preset("fused-silica-800"), pitch_um=32))
