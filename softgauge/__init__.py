"""Softgauge from Python: the pipeline of the commands, and the names with which to write a model.

The names in `__all__` are the whole public interface. docs/python.md shows them at work.
"""

from softgauge._collisions import check_names

check_names()

from plant_models import Excitation, Input, Model, Need, Output, Parameter, Share, State, ph_and_saturation  # noqa: E402
from plant_models.catalogue import MODELS as _PHYSICAL  # noqa: E402
from service.commissioning.notebook import load_plant, replay, train  # noqa: E402
from service.core.errors import UserError  # noqa: E402
from service.plant.plant import Plant  # noqa: E402
from service.plant.settings.plant_file import LEARNED as _LEARNED  # noqa: E402

MODELS = (*_PHYSICAL, _LEARNED)  # what a stage's `model` can be, beside a file of your own

__all__ = [
    "MODELS",
    "Excitation",
    "Input",
    "Model",
    "Need",
    "Output",
    "Parameter",
    "Plant",
    "Share",
    "State",
    "UserError",
    "load_plant",
    "ph_and_saturation",
    "replay",
    "train",
]
