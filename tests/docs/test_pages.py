"""What can be checked of every page without running it: plant file examples, commands and links."""

import re
import textwrap
import tomllib

import pytest
from pydantic import ValidationError
from typer.main import get_command

from service.cli.main import app
from service.plant.settings.plant_file import PlantFile
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"(?ms)^ *```(\w*)\n(.*?)^ *```")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def mistakes(example):
    """An example may be part of a plant file, so what it leaves out is no mistake."""
    try:
        PlantFile.model_validate(tomllib.loads(textwrap.dedent(example)))
    except ValidationError as error:
        return [(each["loc"], each["msg"]) for each in error.errors() if each["type"] != "missing"]
    return []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", FENCED.sub("", page.read_text("utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_a_wrong_key_is_found_even_in_part_of_a_file():
    assert not mistakes("[stages.a]\nestimate = ['k']")
    assert mistakes("[stages.a]\nestimates = ['k']")
    assert mistakes("[opcua]\npassword = { variable = 'X' }")


@each_page
def test_toml_examples_parse_and_use_real_keys(page):
    examples = [text for language, text in FENCED.findall(page.read_text("utf-8")) if language == "toml"]
    assert [mistake for example in examples for mistake in mistakes(example)] == []


@each_page
def test_commands_and_their_options_exist(page):
    commands = get_command(app).commands
    for name, rest in re.findall(r"(?m)(?:^ *|`|bin/)softgauge ([a-z]+)([^`\n#|]*)", page.read_text("utf-8")):
        known = {"--help", *(option for parameter in commands[name].params for option in parameter.opts)}
        assert set(re.findall(r"--[a-z-]+", rest)) <= known, name


@each_page
def test_links_lead_somewhere(page):
    text = FENCED.sub("", page.read_text("utf-8"))
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
