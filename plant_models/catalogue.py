"""The models that a plant file can name."""

from plant_models.activated_sludge import activated_sludge
from plant_models.crystallizer import crystallizer
from plant_models.dosing import acid_dosing, caustic_dosing, co2_dosing
from plant_models.reverse_osmosis import reverse_osmosis
from plant_models.sand_filter import sand_filter

MODELS = {
    "acid_dosing": acid_dosing,
    "caustic_dosing": caustic_dosing,
    "co2_dosing": co2_dosing,
    "sand_filter": sand_filter,
    "activated_sludge": activated_sludge,
    "reverse_osmosis": reverse_osmosis,
    "crystallizer": crystallizer,
}
