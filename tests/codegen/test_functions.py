"""Traced functions against NumPy on numbers."""

import numpy as np
import pytest

from apfc_fem.codegen.compiler import Library, source
from apfc_fem.codegen.expression import Lazy
from apfc_fem.codegen.functions import UFUNCS
from apfc_fem.codegen.trace import Trace
from apfc_fem.models.terms.local_fields import LocalFields, part_names, record

from support.models import model_of

G = model_of().G
NAMES = [*part_names(3), "Phi", "x", "y", "t"]
POINT = np.array([0.1, -0.2, -0.3, 0.15, -0.05, -0.25, 0.4, -70.0, 50.0, 3.0])
DENSITIES = [
    *(
        lambda u, f=f: f(u.eta[1].real + 2 * (f is np.arccosh), *[u.Phi] * (f.nin - 1)) * 1.0
        for f in (getattr(np, name) for name in UFUNCS if not name.startswith(("step", "log", "sqrt")))
    ),
    lambda u: np.log(u.Phi) + np.log2(u.Phi) + np.log10(u.Phi) + np.log1p(u.Phi) + np.sqrt(u.Phi),
    lambda u: 2**u.Phi + u.Phi**-1.5 + u.Phi**-2 + u.Phi**u.t + (u.Phi ** np.arange(3)).sum(),
    lambda u: np.minimum(np.exp(u.x[1]), u.Phi) + np.where(u.x[0] < 0, u.Phi, 1e20),
    lambda u: np.clip(u.Phi, 0.5, None) + np.clip(u.Phi, -np.inf, 0.6),
    lambda u: np.arcsinh(1e7 * u.x[0] * u.Phi),
    lambda u: np.exp(-((u.x[1] - 50) ** 2)) * np.imag(u.eta * np.exp(1j * u.G @ u.x)).sum(),
    lambda u: (u.eta.real**2).sum() + np.angle(u.eta)[1] + np.linalg.norm(u.eta) + np.vdot(u.eta, u.eta).real,
    lambda u: np.maximum(u.x, 0) @ np.where(abs(u.eta) > 0.3, u.Phi, 1)[:2] / 50,
    lambda u: np.stack([np.conj(u.eta), u.eta**2]).imag.sum() + np.prod(u.eta).real + abs(sum(u.eta)),
    lambda u: (np.e ** (1j * np.dot(u.G[0], u.x)) * np.sin(u.eta[0]) / np.cos(u.eta[1]) * 2 ** u.eta[2]).imag,
    lambda u: u.Phi / (1 + np.exp(300 * u.Phi)) + u.Phi / np.cosh(300 * u.Phi) ** 2 + np.tanh(300 * u.Phi),
]


def on_numbers(point):
    u = LocalFields(G, (), dict(zip(NAMES, point, strict=True)))
    return np.array([density(u) for density in DENSITIES])


@pytest.mark.parametrize(("precision", "error"), [(np.float64, 1e-7), (np.float32, 1e-4)])
def test_values_and_derivatives_in_c_are_those_of_numpy(precision, error, tmp_path):
    trace = Trace()
    inputs = trace.inputs("u", len(NAMES))
    named = Lazy(trace.input, dict(zip(NAMES, inputs, strict=True)))
    values = record(lambda u: [density(u) for density in DENSITIES], G, ())(named)
    direction = np.append(np.linspace(1, 2, 7), [0, 0, 0])
    slopes = [np.dot(trace.gradient(value, inputs), direction) for value in values]
    outputs = [*values, *slopes, *trace.tangent(slopes, dict(zip(inputs, direction.tolist(), strict=True)))]
    (tmp_path / "run.c").write_text("double run(lanes *u, lanes *out) { $code return 0; }")
    lanes = 32 // np.dtype(precision).itemsize
    out = np.empty((len(outputs), lanes), precision)
    library = Library(source(tmp_path / "run.c", precision, code=trace.code(outputs)))
    library.run(POINT.repeat(lanes).astype(precision), out)
    less, here, more = (on_numbers(POINT + step * direction) for step in (-1e-5, 0, 1e-5))
    found = out[:, 0].reshape(3, -1)
    np.testing.assert_allclose(found[:2], [here, (more - less) / 2e-5], rtol=error, atol=error / 100)
    np.testing.assert_allclose(found[2], (more - 2 * here + less) / 1e-10, rtol=1e-3, atol=1e-3)
