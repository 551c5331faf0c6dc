import re

import pytest

from service.core.errors import UserError
from service.core.times import DAY, HOUR
from service.plant.load import load_plant
from service.plant.units import amount_in
from tests.support import write_plant

PLANT = """
[plant]
name = "north-works"
period = "1 min"
timezone = "Europe/Amsterdam"

[tags]
flow = { unit = "gpm" }
acid_dose = {}
temperature = { unit = "°F", sd = 0.9 }
ammonium = {}
ph_a = { column = "AT102A.PV", sd = 0.05, range = [4, 11] }
ph_b = {}
ph_filter = {}

[groups.acid_ph]
tags = ["ph_a", "ph_b"]

[stages.filter]
model = "sand_filter"
inputs = { M_in = "acid.M", P_in = "acid.P", flow = "flow", ammonium = "ammonium" }
sensors = { pH = "ph_filter" }

[stages.acid]
model = "acid_dosing"
filter = "ukf"
inputs = { flow = "flow", dose = "acid_dose", temperature = "temperature" }
sensors = { pH = ["ph_a", "ph_b"] }
parameters = { volume = "500000 L", k12 = "6 /h" }
estimate = ["k12"]
"""


def test_units_are_converted_and_stages_put_in_flow_order(tmp_path):
    plant = write_plant(tmp_path, PLANT)
    acid = plant.stages["acid"]
    feeds = {feed.name: feed for feed in acid.feeds}
    assert list(plant.stages) == ["acid", "filter"]
    assert feeds["flow"].gain == pytest.approx(60 * 3.785411784e-3)
    assert feeds["temperature"].gain * 59 + feeds["temperature"].shift == pytest.approx(15)
    assert feeds["temperature"].sd == pytest.approx(0.5)
    assert (acid.constants["volume"], acid.estimated[0].value) == pytest.approx((500, 0.1))
    assert (plant.unit_of("flow"), plant.unit_of("acid_dose")) == ("gpm", "mmol/L")


@pytest.mark.parametrize(
    ("unit", "target", "one"),
    [
        ("MGD", "m3/h", 157.725491),
        ("m³/d", "m3/h", 1 / 24),
        ("l/s", "m3/h", 3.6),
        ("psig", "bar", 0.06894757),
        ("mS/cm", "uS/cm", 1000),
        ("µS/cm", "uS/cm", 1),
        ("g/m3", "mg/L", 1),
        ("ppm", "mg/L", 1),
        ("K", "degC", -272.15),
        ("ft2", "m2", 0.09290304),
        ("LMH", "L/(m2 h)", 1),
        ("%", "kg/kg", 0.01),
    ],
)
def test_units_as_engineers_write_them(unit, target, one):
    assert amount_in(target, f"1 {unit}") == pytest.approx(one)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("period =", "perod =", 'plant.perod: unknown key "perod"; did you mean "period"?'),
        ("sd = 0.05", "stdev = 0.05", 'tags.ph_a.stdev: unknown key "stdev"; '),
        ("[groups.", "[group.", 'group: unknown key "group"; did you mean "groups"?'),
        ('period = "1 min"', "", "plant.period: it is missing"),
        ('"1 min"', "60", "plant.period: 60 is not a duration"),
        ("Europe/Amsterdam", "Europe/Amsterdm", 'did you mean "Europe/Amsterdam"?'),
        (
            '"acid_dosing"',
            '"acid_dose"',
            'stages.acid.model: unknown model "acid_dose"; did you mean "acid_dosing"?',
        ),
        ('"ukf"', '"kalman"', 'stages.acid.filter: unknown choice "kalman"; write "ekf", "ukf"'),
        (
            'dose = "acid_dose"',
            'dose = "acid_dos"',
            'stages.acid.inputs.dose: unknown tag "acid_dos"; did you mean',
        ),
        ('dose = "acid_dose", ', "", "stages.acid.inputs: acid_dosing needs dose or pump; add"),
        ('"gpm"', '"bar"', 'tags.flow.unit: "bar" cannot be converted to "m3/h"'),
        ("ammonium = {}", 'ammonium = { unit = "meq/L" }', '"meq/L" depends on the ion'),
        ('"gpm"', '"buckets"', 'tags.flow.unit: "buckets" is not a known unit'),
        ("ph_b = {}", 'ph_b = { unit = "%" }', 'tags.ph_b.unit: "%" cannot be converted to "pH"'),
        ('"500000 L"', '"500 m2"', 'stages.acid.parameters.volume: "m2" cannot be converted to "m3"; write'),
        ('"500000 L"', '"1,500 m3"', "not a number with a decimal point"),
        ('"500000 L"', "-5", "stages.acid.parameters.volume: -5"),
        ('dose = "acid_dose"', 'dose = "filter.s"', "the cascade has a loop, "),
        ('"acid.M"', '"acid.m"', 'stage acid has no result "m"; did you mean "M"?'),
        ('"acid.M"', '"acid.pH"', 'stages.filter.inputs.M_in: "pH" cannot be converted'),
        ('["k12"]', '["k13"]', 'stages.acid.estimate: unknown parameter "k13"'),
        ('pH = "ph_filter"', 'k3 = "ph_filter"', "sensors.k3 needs this sensor's noise"),
        (
            'pH = "ph_filter"',
            'P = "ph_filter"',
            "tags.ph_filter.sd: stages.filter.sensors.P needs this sensor's noise",
        ),
        ('pH = ["ph_a", "ph_b"]', 'pH = ["ph_a", "ph_a"]', "would count ph_a twice"),
        ("[4, 11]", "[11, 4]", "tags.ph_a.range: [11, 4] is not a range"),
        ("sd = 0.05", "sd = 0", "tags.ph_a.sd: it should be greater than 0"),
        ("sd = 0.05", 'sd = "0.05"', "tags.ph_a.sd: write a number without quotes"),
        (
            "ammonium = {}",
            "ammonium = { offset = true }",
            "tags.ammonium.offset: no stage has it under sensors",
        ),
        ("[groups.acid_ph]", "[groups.acid]", "stages.acid: [groups] has this name too"),
        ("ph_b = {}", '"AT1.PV" = {}', "write one without a dot"),
        ('name = "north-works"', 'running = "flow = 3"', "plant.running: "),
        ('"north-works"', "\u201cnorth-works\u201d", "replace the curly quotes"),
        ('model = "sand_filter"', 'model = "sand_filter"\ntanks = 2', "stages.filter.tanks: "),
    ],
)
def test_a_mistake_gets_one_line_that_names_the_setting(tmp_path, old, new, message):
    assert old in PLANT
    with pytest.raises(UserError, match=re.escape(message)) as caught:
        write_plant(tmp_path, PLANT.replace(old, new, 1))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "saved.toml").write_bytes(PLANT.replace("\n", "\r\n").encode(encoding))
    assert load_plant(tmp_path / "saved.toml").settings == write_plant(tmp_path, PLANT).settings


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "saved.toml").write_bytes(PLANT.encode("cp1252"))
    with pytest.raises(UserError, match="line 10 is not UTF-8"):
        load_plant(tmp_path / "saved.toml")


def test_daily_rows_fall_on_the_plants_own_midnight(tmp_path):
    plant = write_plant(tmp_path, PLANT.replace("1 min", "1 day"))
    assert plant.row_at(10 * DAY) == plant.row_at(11 * DAY - HOUR) == 11 * DAY - HOUR
