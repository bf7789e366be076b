import numpy as np
import pytest
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.fem.linear import factors, gmres
from apfc_fem.fem.linear.krylov import SolveFailed
from apfc_fem.fem.linear.petsc_options import RTOL
from apfc_fem.fem.linear.preconditioner import BlockPreconditioner
from apfc_fem.forms.matrices import MASS, derivative_indices, inertia

from support.forms import DOUBLE, Patch
from support.models import cube, model_of, solute
from support.runs import SMALL_CASE, apfc_fem, history, succeed


@pytest.mark.parametrize(
    ("key", "degree", "coupled"),
    [
        ("triangular-1", 2, True),
        pytest.param("square-2", 1, False, marks=pytest.mark.slow),
        pytest.param("bcc-1", 1, True, marks=pytest.mark.slow),
    ],
)
def test_fast_path_gives_the_correction_of_mumps(key, degree, coupled):
    patch = Patch(key, degree, strain=0.02)
    given = patch.rows(patch.u) / 2, patch.noise()[:, : patch.problem.evolving], 1.5
    exact = patch.discrete(coupled, linear="direct").newton.correction(*given)
    np.testing.assert_allclose(patch.discrete(coupled, **DOUBLE).newton.correction(*given), exact, atol=1e-9)
    # The preconditioned residual falls to RTOL, and the preconditioned matrix has a condition below 5 here.
    error = patch.discrete(coupled).newton.correction(*given) - exact
    assert np.linalg.norm(error) < 5 * RTOL * np.linalg.norm(exact)


@pytest.mark.parametrize("restart", [50, 4])
def test_gmres_reaches_its_tolerance_at_any_scale(restart, monkeypatch):
    monkeypatch.setattr(gmres, "RESTART", restart)
    patch = Patch("triangular-1", 2)
    x, y = (patch.space.halo.ghosted(12, np.float32) for _ in range(2))
    size, weights = x.owned.size, patch.random.uniform(0.5, 2, 12)
    matrix = np.diag(np.linspace(0.1, 1, size)) + 0.05 * patch.random.normal(size=(size, size)) / size**0.5

    def multiply():
        y.owned[:] = (matrix @ x.owned.ravel()).reshape(-1, 12)

    solver = gmres.Gmres(MPI.COMM_SELF, x, y, multiply, lambda out: np.copyto(out, y.owned), weights, 0.0)
    for scale in (1e-60, 1.0, 1e60):
        b = scale * patch.noise()
        left = b - (matrix @ solver.solve(b, 1.0).ravel()).reshape(b.shape)
        assert 0.3 * RTOL < np.linalg.norm(left * weights) / np.linalg.norm(b * weights) < 1.01 * RTOL
        assert solver.iterations > 4
    # If a guess has removed a hundred times as much, the tolerance counts against that.
    whole, size = solver.iterations, np.linalg.norm(b * weights)
    left = b - (matrix @ solver.solve(b, 1.0, RTOL, 100 * size).ravel()).reshape(b.shape)
    assert np.linalg.norm(left * weights) < 101 * RTOL * size
    assert solver.iterations < whole / 2
    assert not solver.solve(0 * b, 1.0).any()
    with pytest.raises(SolveFailed, match="not finite"):
        solver.solve(np.nan * b, 1.0)


@pytest.mark.parametrize(("options", "error"), [(DOUBLE, 2e-5), ({}, 16 * 2.0**-8)], ids=["double", "single"])
@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("key", ["triangular-1", "square-3", "bcc-2"])
def test_preconditioner_inverts_its_block(key, split, options, error):
    """With full fill it inverts the Jacobian that has a constant local term, to the bits of its factors."""
    patch, shift = Patch(key, 2), 0.4
    discrete, x = patch.discrete(**options), patch.noise()
    operator, jacobian = discrete.operator, discrete.newton.jacobian
    couplings, evolving = operator.couplings.copy(), np.arange(patch.problem.evolving)
    couplings[MASS, evolving, evolving] = patch.model.scales.rate + shift * patch.problem.friction
    couplings[derivative_indices(patch.model.dimension)[1]] = 0  # it takes the Hermitian part of 𝒢
    if not split:
        pinned = np.repeat(patch.random.random((len(x), 2)) < 0.2, len(evolving), axis=1)
        operator.pins, operator.pinned, x[pinned] = pinned, np.flatnonzero(pinned), 0
    jacobian.linear.couple(couplings)
    jacobian.x.owned[:] = x
    jacobian.linear.bind(jacobian.x.rows, jacobian.y.rows)()
    jacobian.y.owned.put(operator.pinned, 0)
    blocks, found = BlockPreconditioner(patch.problem, operator, jacobian, 20, split), 0 * jacobian.x.owned
    blocks.update(x, shift)
    blocks.apply(found)
    np.testing.assert_allclose(found, x, atol=error)


@pytest.mark.parametrize("split", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("kappa", "mobility", "shift"), [(1, 1, 20), (1, 2, 0.01), (0.5, 0, 1)])
def test_preconditioner_inverts_the_block_of_a_conserved_field(kappa, mobility, shift, split, monkeypatch):
    """Its two scalar matrices are complex in a short step, real in a long one, and alike if it is frozen."""
    monkeypatch.setattr(factors, "RAISED", 0.0)
    monkeypatch.setattr(factors, "_kernel", factors._kernel.__wrapped__)
    patch = Patch(model_of(density=apfc.Density(0, kappa, mobility), alloy=solute()), 2)
    discrete, problem, x = patch.discrete(**DOUBLE), patch.problem, patch.noise()
    operator, jacobian = discrete.operator, discrete.newton.jacobian
    couplings, real = operator.couplings.copy(), [6, 7, 14, 15]
    couplings[MASS] += shift * inertia(problem)
    couplings[MASS, real[:2], real[:2]] = problem.scales.curvatures
    x[:, 6] *= mobility > 0
    if not split:
        operator.pins[:5, :6] = True
        operator.pinned = np.flatnonzero(operator.pins)
    jacobian.linear.couple(couplings)
    jacobian.x.owned[:] = x
    jacobian.linear.bind(jacobian.x.rows, jacobian.y.rows)()
    blocks, found = BlockPreconditioner(problem, operator, jacobian, 20, split), 0 * x
    blocks.update(x, shift)
    blocks.apply(found)
    np.testing.assert_allclose(found[:, real], x[:, real], atol=1e-4)


@pytest.mark.parametrize("scheme", ["bdf2", pytest.param("imex", marks=pytest.mark.slow)])
def test_both_paths_give_one_run_on_two_ranks(scheme, tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    for linear in ("iterative", "direct"):
        settings = f"solver.linear={linear}", f"time.scheme={scheme}", "time.dt=1"
        arguments = "--out", tmp_path / linear, "--set", *settings
        succeed(apfc_fem("run", tmp_path / "case.toml", *arguments, ranks=2))
    fast, direct = history(tmp_path / "iterative"), history(tmp_path / "direct")
    np.testing.assert_allclose(fast["energy"], direct["energy"], rtol=1e-4)
    assert direct["iterations"].max() <= 2 < fast["iterations"].max()


@pytest.mark.parametrize("pc_type", ["bjacobi", "ilu", "cholesky"])
def test_any_preconditioner_of_the_assembled_matrix_gives_the_correction_of_mumps(pc_type):
    patch = Patch("triangular-1", 2)
    given = patch.rows(patch.u) / 2, patch.noise()[:, : patch.problem.evolving], 1.5
    exact = patch.discrete(linear="direct").newton.correction(*given)
    found = patch.discrete(linear="direct", petsc={"pc_type": pc_type}).newton.correction(*given)
    assert np.linalg.norm(found - exact) < RTOL * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("options", "factor", "message"),
    [
        ({"petsc": {"ksp_type": "preonly"}}, 1, "CONVERGED_ITS and a residual"),
        ({"petsc": {"ksp_max_it": 1, "ksp_converged_maxits": True}}, 1, "CONVERGED_ITS and a residual"),
        ({"linear": "direct", "petsc": {"ksp_type": "preonly", "pc_type": "jacobi"}}, 1, "and a residual"),
        ({"linear": "direct"}, np.nan, "not finite"),
    ],
)
def test_a_success_that_petsc_has_not_measured_is_checked(options, factor, message):
    patch = Patch("triangular-1", 2)
    rate = factor * patch.noise()[:, : patch.problem.evolving]
    with pytest.raises(SolveFailed, match=message):
        patch.discrete(**options).newton.correction(patch.rows(patch.u) / 2, rate, 1.5)


def first_step(fill=None, **petsc):
    solver = apfc.SolverOptions(fill=fill, petsc=petsc)
    sim = apfc.Simulation(model_of(), cube(40), apfc.Liquid(apfc.Grain((0, 0), 20)), solver=solver)
    sim.step()
    return sim.iterations


def test_options_reach_the_solver(capfd):
    assert first_step(fill=0, ksp_rtol=1e-10) > first_step(ksp_rtol=1e-10) > first_step(ksp_monitor=True)
    assert "KSP Residual norm" in capfd.readouterr().out


@pytest.mark.parametrize("petsc", [{"ksp_type": "gmers"}, {"ksp_max_it": "many"}, {"pc_type": "lu"}])
def test_bad_petsc_options_are_refused(petsc):
    with pytest.raises(apfc.InputError, match=r"^solver\.petsc: PETSc refuses"):
        first_step(**petsc)


def test_unused_petsc_options_warn():
    with pytest.warns(apfc.ResultWarning, match="ksp_rtoll is not used"):
        first_step(ksp_rtoll=1e-4)
