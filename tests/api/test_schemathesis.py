"""Generated requests, valid and not, against a running service of the test's own."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import content_type_conformance, response_schema_conformance

from tests.api.rig import WATER, WRITE, Rig, bearer, with_tokens

EXAMPLES = int(os.environ.get("SOFTGAUGE_API_EXAMPLES", 4))  # for each route, valid and again invalid
CHECKS = [not_a_server_error, response_schema_conformance, content_type_conformance]


def name_real_things(case):
    """Made-up names only ever reach the 404, so every other request names something that exists."""
    if "name" in case.path_parameters:
        kind = case.path.split("/")[3]
        case.path_parameters["name"] = {"stages": "acid", "groups": "acid_ph"}.get(kind, "ph_acid_a")
    if "series" in case.query:
        case.query["series"] = "acid.k12"
    if isinstance(case.body, dict) and "tag" in case.body:
        case.body.update(tag="alkalinity_lab", time="2025-03-04T12:10:00Z")
    if isinstance(case.body, dict) and isinstance(inputs := case.body.get("inputs"), dict):
        case.body["inputs"] = dict(zip(["dose", "flow", "temperature"], inputs.values(), strict=False))


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schemathesis")
    with Rig(folder, WATER.plant_file() + with_tokens(folder)) as rig:
        rig.advance(20)
        yield rig


@pytest.mark.parametrize("mode", GenerationMode)
@pytest.mark.slow
def test_no_request_gets_a_server_error_or_an_answer_of_another_shape(rig, mode):
    schema = schemathesis.openapi.from_url(f"{rig.url}/openapi.json")
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) > 20
    for operation in operations:
        if mode is GenerationMode.POSITIVE or list(operation.iter_parameters()) or operation.body:
            try_out(operation, mode)


def try_out(operation, mode):
    sent = []

    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy(generation_mode=mode))
    def send(case):
        if len(sent) % 2:
            name_real_things(case)
        sent.append(case)
        case.call_and_validate(headers=bearer(WRITE), checks=CHECKS, timeout=120)

    send()
