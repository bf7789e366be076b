"""The equations, as weak forms over named fields. Start at ``split.py``."""

# Each of these registers its problem.
from apfc_fem.forms import front, real, split  # noqa: F401
from apfc_fem.forms.flow import equilibrium, hydrodynamics  # noqa: F401
