"""Unit processes, one to a file, and the names with which to write your own.

The names listed here are public, and `softgauge` offers them too.
"""

from plant_models.carbonate import ph_and_saturation
from plant_models.model import Excitation, Input, Model, Need, Output, Parameter, Share, State

__all__ = [
    "Excitation",
    "Input",
    "Model",
    "Need",
    "Output",
    "Parameter",
    "Share",
    "State",
    "ph_and_saturation",
]
