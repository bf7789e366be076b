import numpy as np
import pytest
from scipy import fft

import apfc_fem as apfc

from support.models import SPACING, model_of

MU, NU = 0.7, 0.3
LAME = 2 * MU * NU / (1 - 2 * NU)
SOLID = apfc.Continuum(MU, NU)
POINTS = np.random.default_rng(0).uniform(2, 9, (2, 50)) * np.random.default_rng(1).choice([-1, 1], (2, 50))


def slopes(function, x, step=1e-4):
    """The last index but one is that of the derivative."""
    shifts = step * np.eye(len(x))[..., None]
    return np.stack([(function(x + shift) - function(x - shift)) / (2 * step) for shift in shifts], axis=-2)


def hooke(grad):
    unit = np.eye(len(grad)).reshape(*grad.shape[:2], *[1] * (grad.ndim - 2))
    return MU * (grad + grad.swapaxes(0, 1)) + LAME * np.trace(grad) * unit


@pytest.mark.parametrize("burgers", [(2, 0), (-1, 1.7)])
def test_the_classical_edge_obeys_hooke_and_is_in_equilibrium(burgers):
    grad = slopes(lambda x: SOLID.edge_displacement(x, burgers), POINTS)
    np.testing.assert_allclose(SOLID.edge_stress(POINTS, burgers), hooke(grad), atol=1e-8)
    divergence = np.einsum("ijjn", slopes(lambda x: SOLID.edge_stress(x, burgers), POINTS))
    assert abs(divergence).max() < 1e-8
    angles = np.arctan2(*burgers[::-1]) + np.array([-1, 1]) * (np.pi - 1e-9)
    around = SOLID.edge_displacement([np.cos(angles), np.sin(angles)], burgers)
    np.testing.assert_allclose(around[:, 1] - around[:, 0], burgers, atol=1e-8)


def test_the_non_singular_edge_has_the_published_form():
    (x, y), c = POINTS, 3.0
    xx, yy, xy = -y * (3 * c**2 + 3 * x**2 + y**2), -y * (c**2 - x**2 + y**2), x * (c**2 + x**2 - y**2)
    expected = 2 * MU / (2 * np.pi * (1 - NU)) * np.array([[xx, xy], [xy, yy]]) / (c**2 + x**2 + y**2) ** 2
    np.testing.assert_allclose(SOLID.edge_stress(POINTS, (2, 0), core=c), expected)


def test_helmholtz_turns_the_gradient_edge_into_the_classical_one():
    def stress(x):
        return SOLID.edge_stress(x, (1, 2), length=3)

    laplacian = np.trace(slopes(lambda x: slopes(stress, x, 1e-2), POINTS, 1e-2), axis1=2, axis2=3)
    np.testing.assert_allclose(stress(POINTS) - 9 * laplacian, SOLID.edge_stress(POINTS, (1, 2)), atol=1e-5)
    assert abs(stress([[0, 1e-9, 1e-4], [0, 1e-9, 1e-4]])).max() < 1e-4


@pytest.mark.parametrize("size", [(100, 60), (60, 100)])
def test_an_array_matches_a_fourier_solution(size):
    """Airy's function obeys ∇⁴χ = 2μ/(1 − ν) (bx ∂y − by ∂x) δ, here with δ spread a little."""
    places, vectors = np.array([(10, 20), (40, 45), (22, 5)]), np.array([(2, 0), (-1, 1.7), (-1, -1.7)])
    k = np.array(np.meshgrid(*[2 * np.pi * fft.fftfreq(10 * n, 0.1) for n in size], indexing="ij"))
    squares = (k**2).sum(axis=0)
    source = sum(
        1j * (b[0] * k[1] - b[1] * k[0]) * np.exp(-1j * np.tensordot(place, k, 1) - 0.01 * squares)
        for place, b in zip(places, vectors, strict=True)
    )
    airy = 2 * MU / (1 - NU) * source / np.maximum(squares, 1e-12) ** 2 / 0.1**2
    expected = fft.ifft2(np.array([[k[1] * k[1], -k[0] * k[1]], [-k[0] * k[1], k[0] * k[0]]]) * airy).real
    x = np.array([(0, 0), (55, 20), (30, 30), (5, 55), (50, 59)]).T
    found = SOLID.array_stress(x + np.multiply(size, (3, -2))[:, None], places, vectors, size)
    np.testing.assert_allclose(found, expected[:, :, *(10 * x)], atol=2e-5)
    assert abs(found).max() > 1e-2


@pytest.mark.parametrize("dim", [2, 3])
def test_eshelby_follows_from_its_displacement(dim):
    """u = αr inside and αr (R/r)ᵈ outside, where α makes the traction continuous."""
    x, strain, radius = np.random.default_rng(2).normal(0, 4, (dim, 50)), 0.01, 5
    bulk = dim * LAME + 2 * MU
    alpha = bulk * strain / (bulk + 2 * MU * (dim - 1))
    grad = slopes(lambda x: alpha * x * np.minimum(1, radius / np.linalg.norm(x, axis=0)) ** dim, x)
    inside = np.linalg.norm(x, axis=0) < radius
    expected = hooke(grad - strain * inside * np.eye(dim)[..., None])
    np.testing.assert_allclose(SOLID.inclusion_stress(x, radius, strain), expected, atol=1e-10)
    clamped = SOLID.inclusion_stress(np.zeros(dim), radius, strain, fraction=1)
    np.testing.assert_allclose(clamped, -bulk * strain * np.eye(dim))


def test_the_triangular_crystal_has_the_prefactor_of_its_amplitude():
    model = model_of()
    found = apfc.Continuum.of(model).edge_stress((50, 0), (SPACING, 0))[0, 1]
    assert found == pytest.approx(2 * 0.98 * 0.17745967**2 * SPACING / (np.pi * 50))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: apfc.Continuum.of(model_of("bcc-1")), "anisotropic"),
        (lambda: apfc.Continuum(1, 0.5), "poisson: must lie between"),
        (lambda: SOLID.edge_stress(POINTS.T, (1, 0)), "2 coordinates"),
        (lambda: SOLID.edge_stress(POINTS, (1, 0), core=1, length=1), "one of the two"),
        (lambda: SOLID.array_stress(POINTS, [(0, 0)], [(1, 0)], (9, 9)), "must cancel"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(apfc.InputError, match=message):
        call()
