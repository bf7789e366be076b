"""Which system states a model."""

from apfc_fem.forms.amplitudes import AmplitudeSystem
from apfc_fem.forms.equilibrium import PhaseRelaxation, SmoothDistortion
from apfc_fem.forms.hydrodynamic import HydrodynamicSystem
from apfc_fem.forms.real import RealSystem
from apfc_fem.forms.split import SplitSystem
from apfc_fem.models.amplitude import AmplitudeModel


def system_for(model: AmplitudeModel) -> type[AmplitudeSystem]:
    if model.equilibrium:
        return PhaseRelaxation if model.equilibrium.method == "phase-relaxation" else SmoothDistortion
    return HydrodynamicSystem if model.hydrodynamics else RealSystem if model.phase_field else SplitSystem
