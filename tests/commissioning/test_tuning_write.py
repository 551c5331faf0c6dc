"""`tune --write` changes the values, and nothing else in the file."""

import codecs

import pytest

from benchmarks.trial import EXAMPLES, Record
from service.commissioning.tuning.changes import changed, write_changes
from service.core.errors import UserError
from service.plant.load import load_plant
from service.simulators import desalination
from tests.commissioning.histories import example_in, write_history
from tests.support import softgauge

HEAD = '# north works\n[plant]\nperiod = "1 min"  # as logged\n'
STAGE = (
    'model = "activated_sludge"\ninputs = { inflow = "q", air_flow = "air" }\nsensors = { C = "O₂ probe" }\n'
)
FORMS = {
    "inline": f'[tags]\nq = {{}}\nair = {{}}\n"O₂ probe" = {{ sd = 0.1, offset = true }}  # ours\n'
    f"[stages.b]\n{STAGE}",
    "tables": f'[tags.q]\n[tags.air]\n[tags."O₂ probe"]\nsd = 0.1  # ours\noffset = {{ limit = 1.0 }}\n'
    f"[stages.b]\n{STAGE}[stages.b.process_noise]\nX = 2.0\n",
    "dotted": f'[tags]\nq = {{}}\nair = {{}}\n"O₂ probe".sd = 0.1  # ours\n"O₂ probe".offset = true\n'
    f"[stages.b]\n{STAGE}process_noise.X = 2.0\n",
    "scattered": f'[tags.q]\n[stages.b]\n{STAGE}[tags.air]\n[tags."O₂ probe"]\noffset = true  # ours\n'
    '[stages.b.parameters]\nvolume = "900 m3"\n',
}
CHANGES = {
    ("tags", "O₂ probe", "sd"): 0.25,
    ("tags", "O₂ probe", "offset", "sd"): 0.2,
    ("tags", "O₂ probe", "correlation_time"): "12 min",
    ("stages", "b", "process_noise", "S"): 3e-07,
    ("stages", "b", "delay"): "5 min",
}
ENCODINGS = {
    "plain": lambda text: text.encode(),
    "notepad": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_writing_a_file_is_kept(tmp_path, form, encoding):
    path, encode = tmp_path / "plant.toml", ENCODINGS[encoding]
    path.write_bytes(old := encode(HEAD + FORMS[form]))
    path.chmod(0o640)
    plant, mode = load_plant(path), path.stat().st_mode
    copy = write_changes(plant, CHANGES)
    assert load_plant(path).settings.model_dump() == changed(plant.settings, CHANGES).model_dump()
    assert path.read_bytes().startswith(encode(HEAD))
    assert encode("# ours\n")[len(encode("")) :] in path.read_bytes()
    assert copy.read_bytes() == old and path.stat().st_mode == copy.stat().st_mode == mode


def test_no_copy_is_overwritten_and_no_edit_is_lost(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(HEAD + FORMS["inline"], "utf-8")
    stale = load_plant(path)
    first = write_changes(stale, CHANGES)
    second = write_changes(load_plant(path), {("stages", "b", "delay"): "6 min"})
    assert 'offset = { sd = 0.2 }, correlation_time = "12 min" }  # ours' in path.read_text("utf-8")
    assert "delay" not in first.read_text("utf-8") and '"5 min"' in second.read_text("utf-8")
    with pytest.raises(UserError, match="edited while tune ran"):
        write_changes(stale, CHANGES)
    assert '"6 min"' in path.read_text("utf-8")


@pytest.mark.slow
def test_the_command_writes_once_and_then_has_nothing_to_change(tmp_path):
    plant = example_in(tmp_path, "desalination", ("relative_sd = 0.03 ", "relative_sd = 0.15 "))
    history = write_history(plant, Record.of(desalination.simulate(3), 900))
    done = softgauge("tune", plant.path, history, "--write")
    assert done.returncode == 0 and "the old file is plant.toml.1.bak" in done.stdout, done.stderr
    assert load_plant(plant.path).tags["permeate_tds"].relative_sd == pytest.approx(0.03, rel=0.15)
    assert plant.path.read_text("utf-8").count("#") == (EXAMPLES / "desalination.toml").read_text(
        "utf-8"
    ).count("#")
    assert "nothing to change" in softgauge("tune", plant.path, history, "--write").stdout
    assert not (tmp_path / "plant.toml.2.bak").exists()
