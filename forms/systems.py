"""Which system states a model."""

from apfc_fem.forms.amplitudes import AmplitudeProblem
from apfc_fem.forms.flow.equilibrium import PhaseRelaxation, SmoothDistortion
from apfc_fem.forms.flow.hydrodynamics import HydrodynamicProblem
from apfc_fem.forms.real import RealProblem
from apfc_fem.forms.split import SplitProblem
from apfc_fem.models.amplitude import AmplitudeModel


def system_for(model: AmplitudeModel) -> type[AmplitudeProblem]:
    if model.equilibrium:
        return PhaseRelaxation if model.equilibrium.method == "phase-relaxation" else SmoothDistortion
    return HydrodynamicProblem if model.hydrodynamics else RealProblem if model.phase_field else SplitProblem
