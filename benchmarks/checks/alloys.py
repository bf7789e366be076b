"""Alloys

The first three are the demos. Far from an edge, linear theory has δψ = 12Aφ²α tr U/(w + YΦ), and U is
measured at the same points as ψ. In the bcc boundary, Y > 0 drives solute from the crystal into the
cores. The bilayer has free walls and B = 0.04. It is H = 200 thick and twice as long, with α = 0.1 and ψ
frozen at ±ψ₀ = ±0.05.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import amplitude, demo, in_folder, model
from benchmarks.checks.row import above, close, equal
from benchmarks.harness import call


def cloud(folder):
    sim, angles = demo("cottrell_cloud")["main"](until=1.5e6, folder=folder), np.arange(48) * np.pi / 24
    found = []
    for radius in (50, 100):
        x = sim.dislocations()[0].position[:, None] + radius * np.array([np.cos(angles), np.sin(angles)])
        found.append(np.polyfit(np.trace(sim.sample(x, "nonlinear_strain")), sim.sample(x, "psi"), 1)[0])
    return found


def boundary(folder, method):
    sim = demo("solute_boundary_3d")["main"](method=method, folder=folder)
    points = np.hstack([line.points for line in sim.dislocations()])
    return sim.sample(points, "psi").mean() / sim.sample([0, 0, 22], "psi").item() - 1


def lamellae(folder):
    sim, y = demo("eutectic_growth")["main"](pairs=1, folder=folder), np.arange(200.0)
    front = y[(sim.sample([20 + 0 * y, y], "structure") > 0).argmin()]
    return front, np.sign(sim.sample([[20, 60], [front - 8] * 2], "psi")).astype(int).tolist()


def curvature():
    crystal = model(B=0.04, alloy=apfc.Alloy(w=0.1, u=1, K=1, alpha=0.1, mobility=0))
    layers = apfc.Crystal(psi=lambda x: 0.05 * np.tanh(x[1] / 12))
    rough = {"time": apfc.TimeOptions(tolerance=0.1), "mesh": apfc.MeshOptions(h_min=12, adapt=False)}
    sim, x = (
        apfc.Simulation(crystal, apfc.Box((-200, -100), (200, 100), "free"), layers, **rough),
        np.arange(-40, 41),
    )
    sim.run(2e5)
    return -np.polyfit(x, sim.sample([x, 0 * x], "rotation"), 1)[0]


def rows():
    expected = 12 * 0.98 * amplitude(0.02) ** 2 * 0.1 / 0.1
    yield close(
        "Cottrell cloud: dψ/d tr U at r = 50 and 100", expected, "Linear theory", in_folder(cloud), 0.05
    )
    found, expected = in_folder(boundary, "fem"), in_folder(boundary, "spectral", ranks=1)
    yield above("3D boundary: excess of ψ on the lines, relative to the grain", 0, "Y > 0", found)
    yield close("The same", expected, "Spectral", found, 0.05)
    front, signs = in_folder(lamellae)
    yield above("Eutectic: the front, which started at 20", 40, "Below the eutectic point", front)
    yield equal("Eutectic: signs of ψ just behind it", [1, -1], "The seeds", signs)
    yield close("Curvature of the bilayer", 3 * 0.1 * 0.05 / 200, "3αψ₀/H", call(curvature), 0.15)
