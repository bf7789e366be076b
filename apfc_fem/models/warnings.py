"""Reasons why a run of a model may not show the crystal that was asked for."""

import numpy as np

from apfc_fem.crystal.lattice import ROUNDING
from apfc_fem.models.amplitude import AmplitudeModel
from apfc_fem.models.scales import separations

# The least ⟨n⁴⟩/⟨n²⟩² of a few waves, which is that of one.
FLATTEST = 1.5
# The share of the crystal's own restoring force at which a substrate remakes the film.
OVERWHELMING = 0.5


def above_liquid(model: AmplitudeModel) -> float:
    """The crystal's energy density less the liquid's, at the same values of the conserved fields."""
    return model.bulk_energy - float(model._free.local_energy(0 * model.amplitudes))


def warnings(model: AmplitudeModel) -> list[str]:
    found = []
    if abs(model._lattice.unit - 1) > ROUNDING:
        found.append(
            f"model.vectors were divided by {model._lattice.unit:.6g}: "
            "all lengths are in units where the shortest reciprocal vector is 1"
        )
    melts = above_liquid(model) > 1e-10 * model._rate * model._scale**2
    if melts and model.substrate is None and not separations(model):
        found.append(f"the crystal will melt: {model._lies_above()}")
    if model.stability < -1e-9 * model._rate:
        found.append(
            f"the crystal is a saddle of the energy (lowest curvature {model.stability:.3g}), "
            "and a run will leave it for another structure; change the coefficients or the modes"
        )
    if (alloy := model.alloy) and alloy.mobility:
        pull = 4 * alloy.alpha**2 * (model._stiffness * (model.G**2).sum(axis=1) ** 2).max() - alloy.Y
        if pull > 0 and pull**2 >= FLATTEST * alloy.u * model._coefficients.D:
            found.append(
                "the energy has no lower bound at large psi and amplitudes, so a run may blow up; raise "
                f"model.alloy.u above {pull**2 / (FLATTEST * model._coefficients.D):.3g}"
            )
    if substrate := model.substrate:
        force = np.abs(substrate._strength) * substrate._power * model._scale ** (substrate._power - 2)
        if force > OVERWHELMING * model._free._rate:
            found.append(
                f"model.substrate.V0 = {substrate.V0:g} is so strong that it changes the film's amplitudes "
                "by half or more; the sine-Gordon limit fails, and the default mesh may be too coarse"
            )
    return found
