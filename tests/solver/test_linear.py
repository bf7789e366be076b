import numpy as np
import pytest
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.forms.matrices import MASS, derivative_indices
from apfc_fem.solver.preconditioner import BlockPreconditioner
from apfc_fem.solver.problem import Discretization

from support.forms import Patch
from support.models import cube, model_of
from support.runs import SMALL_CASE, apfc_fem, history, succeed


def problem(patch, coupled=True, **options):
    solver = apfc.SolverOptions(**options)
    return Discretization(MPI.COMM_SELF, patch.system, patch.space.degree, coupled, solver).on(patch.space)


@pytest.mark.parametrize(
    ("key", "degree", "coupled"), [("triangular-1", 2, True), ("square-2", 1, False), ("bcc-1", 1, True)]
)
def test_fast_path_gives_the_correction_of_mumps(key, degree, coupled):
    patch = Patch(key, degree, strain=0.02)
    given = patch.rows(patch.u) / 2, patch.noise()[:, : patch.system.evolving], 1.5
    fast = problem(patch, coupled, petsc={"ksp_rtol": 1e-12}).newton.correction(*given)
    np.testing.assert_allclose(
        fast, problem(patch, coupled, linear="direct").newton.correction(*given), atol=1e-9
    )


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("key", ["triangular-1", "square-3", "bcc-2"])
def test_preconditioner_inverts_its_block(key, split):
    """With full fill it inverts the Jacobian that has a constant local term, to single precision."""
    patch, shift = Patch(key, 2), 0.4
    operator, x = problem(patch).operator, patch.noise()
    couplings, evolving = operator.couplings.copy(), np.arange(patch.system.evolving)
    couplings[MASS, evolving, evolving] = patch.model._rate + shift * patch.system.friction
    if split:  # it takes the Hermitian part of 𝒢
        forward, backward = derivative_indices(patch.model.dimension)
        couplings[forward] = (couplings[forward] - couplings[backward]) / 2
        couplings[backward] = -couplings[forward]
    else:
        pinned = np.repeat(patch.random.random((len(x), 2)) < 0.2, len(evolving), axis=1)
        operator.pinned, x[pinned] = np.flatnonzero(pinned), 0
    residual = operator.matrices.apply(couplings, x)
    residual.put(operator.pinned, 0)
    blocks = BlockPreconditioner(patch.system, operator, fill=20, split=split)
    blocks.update(shift)
    np.testing.assert_allclose(blocks.apply(residual), x, atol=2e-5)


def test_both_paths_give_one_run_on_two_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    for linear in ("iterative", "direct"):
        arguments = "--out", tmp_path / linear, "--set", f"solver.linear={linear}", "time.dt=1"
        succeed(apfc_fem("run", tmp_path / "case.toml", *arguments, ranks=2))
    fast, direct = history(tmp_path / "iterative"), history(tmp_path / "direct")
    np.testing.assert_allclose(fast["energy"], direct["energy"], rtol=1e-4)
    assert direct["iterations"].max() <= 2 < fast["iterations"].max()


def first_step(fill=None, **petsc):
    solver = apfc.SolverOptions(fill=fill, petsc=petsc)
    sim = apfc.Simulation(model_of(), cube(40), apfc.Liquid(apfc.Grain((0, 0), 20)), solver=solver)
    sim.step()
    return sim.iterations


def test_options_reach_the_solver(capfd):
    assert first_step(fill=0, ksp_rtol=1e-10) > first_step(ksp_rtol=1e-10) > first_step(ksp_monitor=True)
    assert "KSP Residual norm" in capfd.readouterr().out


@pytest.mark.parametrize("petsc", [{"ksp_type": "gmers"}, {"ksp_rtol": "tight"}, {"pc_type": "lu"}])
def test_bad_petsc_options_are_refused(petsc):
    with pytest.raises(apfc.InputError, match=r"^solver\.petsc: PETSc refuses"):
        first_step(**petsc)


def test_unused_petsc_options_warn():
    with pytest.warns(apfc.ResultWarning, match="ksp_rtoll is not used"):
        first_step(ksp_rtoll=1e-4)
