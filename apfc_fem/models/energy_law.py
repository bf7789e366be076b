"""What a model promises about its energy."""

from enum import Enum


class EnergyLaw(Enum):
    """The time stepper holds each step to the law of the model."""

    DECAYS = "F, with any kinetic energy, never rises while the boundaries do no work"
    NONE = "F may rise or fall"
