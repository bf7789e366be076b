"""Dipoles in mechanical equilibrium

The times to annihilation are those of `demos/dipole_dynamics.py`. For the stress, two edges start 240 apart
in a periodic box of side 800, at constant density, and glide until they are 160 apart. The error is the L²
norm, over all points more than 96 from both cores, of the distance from static elasticity, relative to the
norm of that. Static elasticity is `Continuum.array_stress`, plus the uniform shear −μ b d/area that a dipole
of width d leaves in a periodic box. The errors are not those of the mesh: three times the
`points_per_wavelength` lowers each by under 0.003.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import SPACING, amplitude, demo, model, periodic
from benchmarks.checks.row import above, below, close
from benchmarks.harness import call

SIDE, START, END, FAR = 800, 240, 160, 96
METHODS = ("phase-relaxation", "smooth-distortion")


def lifetime(name, tolerance=None):
    script = demo("dipole_dynamics")
    time = apfc.TimeOptions(tolerance=tolerance)
    return script["separations"](script["DYNAMICS"][name], 120, 600, time=time)[-1, 0]


def stress_error(method):
    dipole = apfc.Crystal(apfc.Dipole((0, 0), (START, 0), (SPACING, 0)))
    sim, gap = apfc.Simulation(model(equilibrium=method), periodic(SIDE), dipole), START
    while gap > END:
        sim.step()
        places, vectors = zip(*((each.position, each.burgers) for each in sim.dislocations()), strict=True)
        gap = np.ptp(places, axis=0)[0]
    x = np.mgrid[-SIDE / 2 : SIDE / 2 : 8, -SIDE / 2 : SIDE / 2 : 8].reshape(2, -1) + 4
    x = x[:, np.linalg.norm(x - np.array(places)[..., None], axis=1).min(axis=0) > FAR]
    mu = 3 * 0.98 * amplitude(0.02) ** 2
    static = apfc.Continuum(mu, 0.25).array_stress(x, places, vectors, (SIDE, SIDE))
    static[[0, 1], [1, 0]] -= mu * SPACING * gap / SIDE**2
    return np.linalg.norm(sim.sample(x, "stress") - static) / np.linalg.norm(static)


def rows():
    times = {name: call(lifetime, name) for name in demo("dipole_dynamics")["DYNAMICS"]}
    phase, flow = times["phase relaxation"], times["hydrodynamic"]
    yield close(
        "Annihilation under the smooth distortion", phase, "Phase relaxation", times["smooth distortion"], 0.1
    )
    yield above("Annihilation under hydrodynamics", phase, "Phase relaxation, which needs no sound", flow)
    yield above("Annihilation under the plain dynamics", flow, "Hydrodynamics", times["plain"])
    for name in ("phase relaxation", "smooth distortion"):
        finer = call(lifetime, name, 0.001)
        yield close(f"Annihilation under {name}", finer, "A tenth of `time.tolerance`", times[name], 0.02)
    errors = [call(stress_error, method) for method in METHODS]
    for method, error in zip(METHODS, errors, strict=True):
        yield below(f"Error of the stress, `{method}`", 0.1, "Static elasticity", error)
    yield above("Error of the stress, plain", max(errors), "That in equilibrium", call(stress_error, None))
