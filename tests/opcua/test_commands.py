"""`browse` and `check`."""

import tomllib
import uuid

import pytest
from asyncua import ua

from service.sources.opcua.browse.lines import tag_lines
from service.sources.opcua.browse.survey import compare_units
from service.sources.opcua.browse.variables import Variable
from service.sources.opcua.nodes import Address, node_text
from tests.opcua.rig import plant_text, run
from tests.support import ROOT, free_port, softgauge

TAGS = {
    "FT 101.PV": {"value": 250.5, "unit": "cubic_metre_per_hour"},
    "temperature": {"value": 12, "unit": "degree_celsius"},
    "pump": {"value": True, "type": "Boolean"},
    "words": {"value": "open", "type": "String"},
}


@pytest.mark.slow
async def test_what_browse_lists_passes_check(node, tmp_path):
    await node.start(tags=TAGS, limits={"operationLimits": {"maxNodesPerBrowse": 2}})
    lines, _ = await run("browse", f"opc.tcp://127.0.0.1:{node.port}")
    assert tomllib.loads(lines) == {
        "FT_101_PV": {"node": "nsu=urn:plant;s=FT 101.PV", "unit": "m³/h"},
        "pump": {"node": "nsu=urn:plant;s=pump"},
        "temperature": {"node": "nsu=urn:plant;s=temperature", "unit": "°C"},
        "words": {"node": "nsu=urn:plant;s=words", "words": {"open": 1}},
    }
    (tmp_path / "plant.toml").write_text(plant_text(node.port, [], more=lines), encoding="utf-8")
    output, error = await run("check", tmp_path / "plant.toml", "--connect")
    assert error == "" and "tags.FT_101_PV: 250.5 m³/h" in output and "history for 0 of 4 tags" in output
    lines, _ = await run("browse", f"opc.tcp://127.0.0.1:{node.port}", "--match", "TEMP")
    assert list(tomllib.loads(lines)) == ["temperature"]


@pytest.mark.slow
async def test_browse_encrypts_where_it_must_and_trusts_nobody_unasked(node, tmp_path):
    started = await node.start(tags=TAGS, secure=True)
    command = ("browse", f"opc.tcp://127.0.0.1:{node.port}", "--certificates", tmp_path)
    assert "is not trusted" in (await run(*command))[1]
    assert "pump = " in (await run(*command, "--server-certificate", started["certificate"]))[0]


async def test_check_names_every_tag_that_is_wrong(node, tmp_path):
    await node.start(tags=TAGS)
    tags = {"temperature": ', unit = "degF"', "pump": "", "words": "", "typo": ""}
    (tmp_path / "plant.toml").write_text(plant_text(node.port, tags), encoding="utf-8")
    output, error = await run("check", tmp_path / "plant.toml", "--connect")
    problems = [line.split()[1] for line in output.splitlines() if line.startswith("PROBLEM")]
    assert problems == ["tags.temperature:", "tags.words:", "tags.typo:"]
    assert error.endswith('write unit = "°C" (and 2 other problems)')


@pytest.mark.slow
def test_an_absent_server_gets_one_line(tmp_path):
    (tmp_path / "plant.toml").write_text(plant_text(free_port(), ["flow"]), encoding="utf-8")
    ended = softgauge("check", tmp_path / "plant.toml", "--connect")
    assert ended.returncode == 1
    (line,) = ended.stderr.splitlines()
    assert line.startswith("error: opcua: no link to") and line.endswith("start it, or check url")


async def test_browse_refuses_what_is_no_address():
    assert (await run("browse", "plc1"))[1].startswith('url: "plc1" is not an OPC UA address')


async def test_check_says_what_it_found():
    output, error = await run("check", ROOT / "service" / "simulators" / "examples" / "drinking-water.toml")
    assert error == "" and "stage filter: sand_filter with" in output and "after acid" in output


async def test_check_remarks_on_tags_that_serving_would_miss_or_mistake(tmp_path):
    more = 'level = {}\nsample = { lab = true }\nspeed = { node = "ns=3;i=7" }'
    (tmp_path / "plant.toml").write_text(plant_text(4840, ["flow"], more=more), encoding="utf-8")
    output, error = await run("check", tmp_path / "plant.toml")
    notes = [line for line in output.splitlines() if line.startswith("note")]
    assert error == "" and len(notes) == 2 and "level will stay missing" in notes[0] and "speed" in notes[1]


@pytest.mark.parametrize(
    ("ours", "theirs", "words", "problem"),
    [
        ("m3/h", "m³/h", "", False),
        ("degC", "°C", "", False),
        ("", "bar", "", False),
        ("bar", "", "not confirmed", False),
        ("m3/h", "L/s", 'write unit = "L/s"', True),
        ("degC", "K", 'write unit = "K"', True),
        ("bar", "°C", "check the node", True),
        ("bar", "Pflaumen", "by eye", False),
    ],
)
def test_units_are_compared_by_meaning(ours, theirs, words, problem):
    said, is_problem = compare_units(ours, theirs)
    assert words in said and bool(said) == bool(words) and is_problem == problem


@pytest.mark.parametrize("identifier", [7, 70_000, '"DB1"."a;s=b"', uuid.UUID(int=5), b"\x00\xff"])
def test_a_listed_node_is_read_back_in_another_session(identifier):
    text = node_text(ua.NodeId(identifier, 1), ["base", "urn:a;b%20c"])
    assert Address.parse(text).resolve(["base", "other", "urn:a;b%20c"]) == ua.NodeId(identifier, 2)


def test_listed_names_are_distinct_and_any_text_stays_text():
    paths = [("A", "PV"), ("B", "PV"), ("B", "PV"), ("流量",), ("new\nline\x1b",)]
    variables = [Variable(path, f's="{path[-1]}\\', "", ua.Variant(1.0)) for path in paths]
    tags = tomllib.loads("\n".join(tag_lines(variables)))
    assert list(tags) == ["A_PV", "B_PV", "B_PV_", "tag", "new_line"]
    assert [tag["node"] for tag in tags.values()] == [variable.node for variable in variables]
