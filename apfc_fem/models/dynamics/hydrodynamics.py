"""The constants of the hydrodynamic model."""

from dataclasses import KW_ONLY

from apfc_fem.core.validation import NonNegative, Positive, description


@description
class Hydrodynamics:
    """A velocity v carries the crystal and its conserved fields, and has the momentum (``mass`` + n₀) v.

    The viscous force is ``shear_viscosity`` ∇²v + (``bulk_viscosity`` − ``shear_viscosity``) ∇∇·v, and
    ``mobility`` is the factor on the plain dynamics of the amplitudes.
    """

    _: KW_ONLY
    mass: Positive = 1.0
    shear_viscosity: NonNegative = 0.1
    bulk_viscosity: NonNegative = 0.1
    mobility: Positive = 1.0
