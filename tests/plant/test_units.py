"""Units of water analysis and of air, against factors from the handbooks."""

import pytest

from benchmarks.trial import example
from service.plant.units import UnitError, amount_in, is_standard_volume, mixed_volumes, scale


@pytest.mark.parametrize(
    ("amount", "substance", "mmol"),
    [
        ("130 mg/L CaCO3", "alkalinity", 2.5978),
        ("130 mg/l as CaCO₃", "alkalinity", 2.5978),
        ("130 mg CaCO3/L", "alkalinity", 2.5978),
        ("130 ppm CaCO3", "alkalinity", 2.5978),
        ("122 mg/L HCO3", "alkalinity", 2.0),
        ("2.8 °dH", "alkalinity", 0.9986),
        ("2.6 meq/L", "alkalinity", 2.6),
        ("150 mg/L CaCO3", "Ca", 1.4987),
        ("5.6 °dH", "Ca", 0.9986),
        ("15 °fH", "Ca", 1.4987),
        ("60 mg/L", "Ca", 1.4971),
        ("60 mg/L Ca", "Ca", 1.4971),
        ("3 meq/L", "Ca", 1.5),
        ("1500 umol/L", "Ca", 1.5),
        ("19 mg/L", "Mg", 0.7817),
        ("115 g/m3", "SO4", 1.1972),
        ("0.28 mg/L N", "NH4", 0.02),
        ("0.28 mg N/L", "NH4", 0.02),
        ("0.28 mgN/l", "NH4", 0.02),
        ("280 µg/L NH4-N", "NH4", 0.02),
        ("0.36 mg/L", "NH4", 0.01996),
        ("7.3 mg/L", "HCl", 0.2002),
        ("8 mg/L", "NaOH", 0.2),
    ],
)
def test_an_analysis_in_mmol(amount, substance, mmol):
    assert amount_in("mmol/L", amount, substance=substance) == pytest.approx(mmol, rel=6e-4)
    unit = amount.split(" ", 1)[1]
    assert scale(unit, "mmol/L", substance)[0] * scale("mmol/L", unit, substance)[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("source", "target", "substance", "gain"),
    [
        ("°dH", "mg/L CaCO3", "", 17.848),
        ("mg/L NH4", "mg/L N", "", 0.7765),
        ("g N/m3", "mg/L N", "", 1),
        ("mg/L", "mg/L N", "NH4", 1),
        ("mg/L", "mg/L CaCO3", "Ca", 1),
        ("mg/L N", "mg/L", "", 1),
        ("mg/L N", "mg/L", "NH4", 1.2879),
        ("mg/L CaCO3", "mg/L", "Ca", 0.4004),
        ("mg/L", "°dH", "Ca", 0.1399),
        ("%", "", "", 0.01),
        ("scfm", "Nm3/h", "", 1.5831),
        ("Nm³/min", "nm3/h", "", 60),
        ("Sm3/h", "Nm3/h", "", 0.9479),
        ("Nm3/h", "kg/h", "CO2", 1.9635),
    ],
)
def test_between_ways_of_saying_it(source, target, substance, gain):
    assert scale(source, target, substance) == pytest.approx((gain, 0), rel=2e-4)
    assert mixed_volumes(source, target) is None


@pytest.mark.parametrize(
    ("source", "target", "substance", "words"),
    [
        ("mg/L", "mmol/L", "alkalinity", 'as "mg/L HCO3" or "mg/L CaCO3" would'),
        ("mg/L N", "mmol/L", "Ca", "does not say how much Ca"),
        ("mg/L CaCO3", "mmol/L", "", "cannot be converted"),
        ("mg/L", "mmol/L", "", "cannot be converted"),
        ("mg/L", "°dH", "", "cannot be converted"),
        ("mg/L N", "mg/L CaCO3", "", "cannot be converted"),
        ("meq/L", "mg/L", "", "cannot be converted"),
        ("bar", "mmol/L", "Ca", "cannot be converted"),
        ("°C", "mmol/L", "Ca", "cannot be converted"),
        ("Nm3/h", "kg/h", "", "cannot be converted"),
        ("mg/L chalk", "mmol/L", "Ca", "not a known unit"),
    ],
)
def test_what_could_mean_two_things_is_refused(source, target, substance, words):
    with pytest.raises(UnitError, match=words):
        scale(source, target, substance)


@pytest.mark.parametrize(("standard", "gain"), [("Nm3/h", 1), ("scfm", 1.69901)])
def test_a_standard_volume_for_an_actual_one_keeps_its_number_and_is_told(standard, gain):
    assert scale(standard, "m3/h") == pytest.approx((gain, 0), rel=1e-5)
    assert is_standard_volume(standard)
    assert not is_standard_volume("m3/h")
    assert mixed_volumes(standard, "m3/h") == mixed_volumes("m3/h", standard)
    assert "actual volume" in mixed_volumes(standard, "m3/h")


@pytest.mark.parametrize(("amount", "litres"), [("10 gph", 37.854), ("240 GPD", 37.854), ("0.01 lps", 36)])
def test_a_dosing_pumps_units(amount, litres):
    assert amount_in("L/h", amount) == pytest.approx(litres, rel=1e-4)


@pytest.mark.parametrize(("calcium", "warned"), [(60, True), (1.5, False), ("60 mg/L", False)])
def test_a_bare_number_that_must_be_in_milligrams_gets_a_warning(calcium, warned):
    plant = example("ph-correction", None, {"stages.dosing.parameters.Ca": calcium})
    assert any('such as "60 mg/L"' in warning for warning in plant.warnings) == warned
