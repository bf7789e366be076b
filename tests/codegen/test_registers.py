import numpy as np
import pytest

from apfc_fem.codegen.compiler import REGISTER, widest_register

from support.runs import python, succeed

PROGRAM = """
import sys
import apfc_fem as apfc
from apfc_fem.codegen import compiler

compiler.WIDE_REGISTER = int(sys.argv[1])
model = apfc.Model("bcc", A=0.98, B=0.02, C=-0.5, D=1 / 3)
grain = apfc.Grain((0, 0, 0), 8, angle=5, axis=(0, 0, 1), width=4)
box = apfc.Box((-18,) * 3, (18,) * 3, "periodic")
for basis in ("plain", "rotated"):
    options = {"mesh": apfc.MeshOptions(basis=basis), "time": apfc.TimeOptions(dt=0.2)}
    sim = apfc.Simulation(model, box, apfc.Crystal(grain), **options)
    sim.run(0.6)
    print(sim.energy(), sim.iterations)
"""


@pytest.mark.slow
@pytest.mark.skipif(widest_register() == REGISTER, reason="all other tests use the narrow registers here")
def test_narrow_registers_give_what_wide_ones_do():
    narrow, wide = (np.array(succeed(python("-c", PROGRAM, size)).stdout.split(), float) for size in (32, 64))
    np.testing.assert_allclose(narrow, wide, rtol=1e-6)
