import math

import numpy as np
import pytest

from service.core.errors import UserError
from service.plant.formula import Formula
from tests.support import write_plant

VALUES = {"a": 3.0, "b": 4.0, "zero": 0.0, "gone": math.nan, "line-1": 5.0}


def value_of(text):
    return Formula.parse(text, VALUES).evaluate({tag: np.array([v]) for tag, v in VALUES.items()})[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b * 2 - 1", 10),
        ("(a + b) / 2", 3.5),
        ("a - b - 1", -2),
        ("b / 2 / 4", 0.5),
        ("-a^2", -9),
        ("2^a^2", 512),
        ("b^-1", 0.25),
        ("sqrt(a^2 + b^2)", 5),
        ("min(a, b, 1e-1) + max(a, b)", 4.1),
        ("abs(a - b) + log10(100) * log(exp(a))", 7),
        ("'line-1' - a", 2),
    ],
)
def test_arithmetic(text, expected):
    assert value_of(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text", ["a / zero", "1 / (a / zero)", "log(zero)", "sqrt(-a)", "max(a, gone)", "gone^0", "exp(1000 * a)"]
)
def test_no_finite_answer_is_a_missing_value(text):
    assert math.isnan(value_of(text))


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        ({"x": "a +"}, "it ends, where a tag, a number or a bracket should be"),
        ({"x": "(a + 1"}, "a closing bracket"),
        ({"x": "a 2"}, 'it has "2"'),
        ({"x": "a ** 2"}, 'it has "\\*"'),
        ({"x": "flwo * 2"}, 'unknown tag "flwo"; did you mean "flow"'),
        ({"x": "2 + 2"}, "names no tag"),
        ({"x": "sin(a)"}, 'unknown function "sin"'),
        ({"x": "__import__(a)"}, "unknown function"),
        ({"x": "min(a)"}, "a second value"),
        ({"x": "(" * 100 + "a" + ")" * 100}, "nested too deeply"),
        ({"x": "x + a"}, "circular, x -> x"),
        ({"x": "y + a", "y": "2 * x"}, "circular"),
    ],
)
def test_a_mistake_is_named(tmp_path, formulas, words):
    tags = "".join(f'{name} = {{ formula = "{text}" }}\n' for name, text in formulas.items())
    with pytest.raises(UserError, match=rf"tags\.[xy]\.formula: .*{words}"):
        write_plant(tmp_path, f'plant.period = "1 min"\n[tags]\na = {{}}\nflow = {{}}\n{tags}')
