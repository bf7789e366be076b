import numpy as np
import pytest

from apfc_fem.codegen.compiler import Library
from apfc_fem.codegen.trace import Trace
from apfc_fem.core.errors import RunError


def test_derivatives_of_every_operation():
    trace = Trace()
    x, y, z = u = trace.inputs("u", 3)
    f = (1 - x) * x / y + np.float64(2) / y - x / 4
    gradient = trace.gradient(f, u)
    outputs = [f, *gradient, *trace.tangent(gradient, {y: z})]
    out = np.empty(7)
    Library(
        f"typedef double real, lanes; double run(double *u, double *out) {{{trace.code(outputs)} return 0;}}"
    ).run(np.array([3.0, 2.0, 5.0]), out)
    np.testing.assert_allclose(out, [-2.75, -2.75, 1.0, 0, 5 * 1.25, 5 * -1.0, 0])


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(RunError, match="no C compiler named no-such-compiler"):
        Library("double unheard_of(void) { return 1; }")
