"""The models that a plant file can name."""

from plant_models.activated_sludge import activated_sludge
from plant_models.aerated_zone import aerated_zone
from plant_models.crystallizer import crystallizer
from plant_models.dosing import acid_dosing, caustic_dosing, co2_dosing
from plant_models.model import Model, Variants
from plant_models.nitrification import nitrification
from plant_models.reverse_osmosis import reverse_osmosis
from plant_models.sand_filter import sand_filter

MODELS: dict[str, Model | Variants] = {
    "acid_dosing": acid_dosing,
    "caustic_dosing": caustic_dosing,
    "co2_dosing": co2_dosing,
    "sand_filter": sand_filter,
    "activated_sludge": activated_sludge,
    "nitrification": nitrification,
    "aerated_zone": aerated_zone,
    "reverse_osmosis": reverse_osmosis,
    "crystallizer": crystallizer,
}
