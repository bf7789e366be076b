import numpy as np
import pytest

from apfc_fem.crystal.relabeling import Relabeling

from support.models import SPACING, model_of

RANDOM = np.random.default_rng(5)
POINTS = RANDOM.uniform(-50, 50, (12, 2))
STEPS = np.arange(-6, 6)
SLANTED = np.array([[0.96, 0.25], [-0.27, 0.97]])


@pytest.mark.parametrize("reference", [np.eye(2), SLANTED], ids=["upright", "slanted"])
@pytest.mark.parametrize("key", ["triangular-1", "triangular-2"])
def test_a_new_description_keeps_the_density_and_the_wave_vectors(key, reference):
    G = model_of(key).G
    relabeling, distortion = Relabeling(G, reference), RANDOM.normal(0, 0.1, (2, 2))
    moduli = RANDOM.normal(size=len(G)) + 1j * RANDOM.normal(size=len(G))

    def eta(points):
        return relabeling.waves(moduli * np.exp(1j * points @ (G @ distortion).T), STEPS, points)

    density = (eta(POINTS) * np.exp(1j * POINTS @ (G @ reference).T)).real.sum(axis=1)
    np.testing.assert_allclose(
        density, (np.exp(1j * POINTS @ (G @ (reference + distortion)).T) @ moduli).real
    )
    beats = [np.angle(eta(POINTS + step) / eta(POINTS)) / 0.01 for step in 0.01 * np.eye(2)]
    distortions = relabeling.distortions(distortion, STEPS)
    np.testing.assert_allclose(np.stack(beats, axis=-1), G @ distortions, atol=1e-9)


def test_steps_bring_an_angle_within_30_degrees():
    relabeling, angles = Relabeling(model_of().G, np.eye(2)), np.radians([50, -31, 29, 170, 0])
    distortions = relabeling.distortions(relabeling.turned(angles), relabeling.steps(angles))
    np.testing.assert_allclose(np.degrees(relabeling.angles(distortions)), [-10, 29, 29, -10, 0], atol=1e-9)


def test_only_lattice_vectors_keep_new_descriptions_periodic():
    periods = SPACING * np.array([[20, 0], [0, 7 * 3**0.5], [20.5, 0], [0, 12]])
    assert Relabeling(model_of().G, np.eye(2)).repeats(periods).tolist() == [True, True, False, False]
