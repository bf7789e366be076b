import numpy as np
import pytest
import ufl

from apfc_fem.forms import weak

from support.forms import DOUBLE, Patch
from support.models import LATTICES, REFERENCE

# The others take long to compile.
USUAL = ("triangular-1", 1), ("triangular-1", 2), ("bcc-1", 2), ("square-2", 2), ("fcc-2", 2)


@pytest.mark.parametrize(
    ("key", "degree"),
    [
        pytest.param(key, degree, marks=() if (key, degree) in USUAL else pytest.mark.slow)
        for key in LATTICES
        for degree in (1, 2)
    ],
)
def test_energy_residual_jacobian_and_their_fast_twins(key, degree):
    Patch(key, degree, strain=0.02).check_forms()


def test_linear_part_is_the_published_weak_form_with_the_adjoint():
    """Row by row, in the form in which the scheme is usually written: η = a + ib and ρ = c + id."""
    patch = Patch("square-2", 2)
    model, u, rate = patch.model, patch.u, patch.like_u(patch.noise())
    test, count, written = ufl.TestFunction(u.function_space), len(model.G), 0
    for m, G in enumerate(model.G):
        places = [2 * m, 2 * m + 1, 2 * (count + m), 2 * (count + m) + 1]
        (a, b, c, d), (va, vb, vc, vd) = ([w[i] for i in places] for w in (u, test))
        g, stiffness = float(G @ G), float(model.A * model.Gamma[m])

        def along(w, G=G):
            return ufl.dot(ufl.as_vector(G), ufl.grad(w))

        def grads(v, w):
            return ufl.dot(ufl.grad(v), ufl.grad(w))

        eta_rows = rate[2 * m] * va - g * stiffness * (grads(c, va) - 2 * d * along(va))
        eta_rows += rate[2 * m + 1] * vb - g * stiffness * (grads(d, vb) + 2 * c * along(vb))
        rho_rows = c * vc + grads(a, vc) + 2 * along(b) * vc + d * vd + grads(b, vd) - 2 * along(a) * vd
        written += (2 / g * eta_rows - 2 * stiffness * rho_rows) * ufl.dx

    for constant in patch.parameters:
        constant.value = 0.0
    ours = patch.evaluator(weak.residual(patch.problem, u, rate, patch.constants))()
    np.testing.assert_allclose(ours, patch.evaluator(written)(), atol=1e-12)


@pytest.mark.parametrize("key", LATTICES)
def test_imex_linearises_each_amplitude_alone(key):
    """Hₘ changes by P δηₘ + S δηₘ*, and not with any other amplitude."""
    probe = REFERENCE[key]["probe"]
    patch = Patch(key, 1, **probe["parameters"] | {"B": 0.0})
    patch.problem.parameters = dict(zip(patch.problem.parameters, probe["parameters"].values(), strict=True))
    evolving, volume = patch.problem.evolving, patch.space.volumes.sum()
    fast = patch.discrete(coupled=False, **DOUBLE)
    state, change = np.zeros_like(patch.noise()), np.zeros_like(patch.noise())
    state[:, :evolving], change[:, :evolving] = np.ravel(probe["eta"]), patch.noise()[0, :evolving]

    def mean_of(rows):
        return rows.sum(axis=0)[:evolving].view(complex) / (2 * volume)

    force = mean_of(fast.operator.residual(state, 0 * state[:, :evolving]))
    np.testing.assert_allclose(force, np.array(probe["grad_local"]) @ [1, 1j], atol=1e-11)
    fast.newton.jacobian.linearize(0.0)
    delta = change[0, :evolving].view(complex)
    expected = probe["H_eta"] * delta + np.array(probe["H_conj"]) @ [1, 1j] * delta.conj()
    np.testing.assert_allclose(mean_of(fast.newton.jacobian.times(change)), expected, atol=1e-11)
