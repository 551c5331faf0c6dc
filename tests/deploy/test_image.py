"""The real Dockerfile, built offline by buildah on a Debian base from debootstrap, and then used."""

import json
import os
import re
import shutil
import signal
import subprocess

import polars as pl
import pytest

from tests.deploy.processes import check_demo, run, started
from tests.support import ROOT, require

pytestmark = [pytest.mark.install, pytest.mark.timeout(2400)]

USER = 10001


class Image:
    """Runs commands as an engine would with --read-only and one volume."""

    def __init__(self, buildah, folder):
        self.config = json.loads(run(*buildah, "inspect", "--type=image", "softgauge"))["Docker"]["config"]
        self._buildah, self._container = buildah, run(*buildah, "from", "--pull-never", "softgauge").strip()
        self._closed = folder / "closed"
        self._closed.mkdir()

    def raw(self, volume, *command):
        # buildah has no --read-only, so the folders that are open to all users are covered instead.
        covered = [f"--volume={self._closed}:{path}:ro" for path in ("/tmp", "/var/tmp", "/run/lock")]
        mounts = [f"--volume={volume}:/data", *covered]
        return [*self._buildah, "run", "--isolation=chroot", *mounts, self._container, "--", *command]

    def softgauge(self, volume, *arguments):
        return self.raw(volume, *self.config["Entrypoint"], *arguments)


def debian(downloads):
    folder = downloads / "base"
    if not (folder / "usr/bin/python3").is_symlink() or (folder / "debootstrap").exists():
        shutil.rmtree(folder, ignore_errors=True)
        run("debootstrap", "--variant=minbase", "--include=python3,python3-venv", "bookworm", folder)
    return folder


@pytest.fixture(scope="module")
def image(tmp_path_factory, downloads, wheels):
    tools = shutil.which("buildah") and shutil.which("debootstrap")
    require(tools and os.geteuid() == 0, "buildah and debootstrap, and run as root")
    folder = tmp_path_factory.mktemp("image")
    buildah = ["buildah", "--storage-driver=vfs", f"--root={folder}/storage", f"--runroot={folder}/run"]
    context = folder / "context"
    shutil.copytree(ROOT, context, ignore=shutil.ignore_patterns(".venv*", ".git", "node_modules", "wheels"))
    shutil.copytree(wheels, context / "wheels")
    try:
        base = run(*buildah, "from", "scratch").strip()
        run(*buildah, "add", base, debian(downloads), "/")
        run(*buildah, "config", "--env=PATH=/usr/sbin:/usr/bin:/sbin:/bin", base)
        run(*buildah, "commit", "--rm", base, "base")
        options = ["--isolation=chroot", "--format=docker", "--pull-never", "--build-arg=BASE=localhost/base"]
        run(*buildah, "build", *options, "--file=deploy/Dockerfile", "--tag=softgauge", ".", cwd=context)
        yield Image(buildah, folder)
    finally:
        for big in (context, folder / "storage"):
            shutil.rmtree(big, ignore_errors=True)


@pytest.fixture
def volume(tmp_path):
    (folder := tmp_path / "data").mkdir()
    os.chown(folder, USER, USER)
    return folder


def compiled(volume):
    """The machine code in the cache, with the time when each file was written."""
    return {path: path.stat().st_mtime_ns for path in volume.glob(".cache/kernels/**/*.nbc")}


def test_its_user_is_not_root_and_can_write_only_to_the_volume(image, volume):
    assert run(*image.raw(volume, "id", "-u")).strip() == str(USER)
    assert list(image.config["Volumes"]) == ["/data"]
    search = "find / -xdev ! -type l -writable ! -path /dev ! -path '/dev/*' 2>/dev/null; true"
    assert run(*image.raw(volume, "sh", "-c", search)).split() == ["/data"]


def test_every_kernel_is_shipped_for_any_processor_and_python_is_precompiled(image, volume):
    run(*image.softgauge(volume, "--help"))
    sources = [path for package in ("filters", "service") for path in (ROOT / package).rglob("*.py")]
    kernels = {
        name for path in sources for name in re.findall(r"@kernel\ndef (\w+)", path.read_text("utf-8"))
    }
    assert kernels and kernels <= {re.search(r"\.(\w+)-\d+\.py", path.name)[1] for path in compiled(volume)}
    assert all(b"generic" in index.read_bytes() for index in volume.glob(".cache/kernels/**/*.nbi"))
    assert "main.cpython" in run(*image.raw(volume, "find", "/opt/softgauge", "-path", "*/service/cli/*.pyc"))


def test_a_replay_compiles_nothing(image, volume):
    run(*image.softgauge(volume, "init", "drinking-water", "."))
    shipped = compiled(volume)
    run(*image.softgauge(volume, "train", "plant.toml", "history.csv"))
    replay = ["replay", "plant.toml", "history.csv", "--out", "results.csv", "--report", "report.html"]
    run(*image.softgauge(volume, *replay, "--filter", "ukf"))

    results = pl.read_csv(volume / "results.csv", infer_schema_length=None)
    assert len(results) == 21 * 1440
    assert (results["acid.quality"] == "good").mean() > 0.9
    assert (results["acid.pH"] - results["ph_acid_a.raw"]).abs().median() < 0.06
    assert shipped and compiled(volume) == shipped


def test_a_plants_own_model_is_compiled_once_and_kept_on_the_volume(image, volume):
    page = (ROOT / "docs" / "own-model.md").read_text("utf-8")
    for name, language in (("chlorine.py", "python"), ("plant.toml", "toml")):
        (volume / name).write_text(re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1], "utf-8")
    run(*image.softgauge(volume, "--help"))
    shipped = compiled(volume)
    run(*image.softgauge(volume, "check", "plant.toml"))
    grown = compiled(volume)
    assert grown.items() > shipped.items()
    run(*image.softgauge(volume, "check", "plant.toml"))
    assert compiled(volume) == grown


def test_a_folder_brought_in_by_tar_belongs_to_its_user(image, volume, tmp_path):
    (folder := tmp_path / "north").mkdir()
    (folder / "client.key").touch(0o600)
    run("tar", "-C", folder, "-cf", tmp_path / "north.tar", ".")
    with (tmp_path / "north.tar").open("rb") as archive:
        run(*image.raw(volume, "tar", "-x"), stdin=archive)
    key = (volume / "client.key").stat()
    assert (key.st_uid, key.st_mode & 0o777) == (USER, 0o600)


def test_the_kernels_of_another_build_are_replaced(image, volume):
    run(*image.softgauge(volume, "--help"))
    shipped, cache = set(compiled(volume)), volume / ".cache" / "kernels"
    (cache / "build").write_text("an older image")
    (cache / "older.nbc").touch()
    run(*image.softgauge(volume, "--help"))
    assert set(compiled(volume)) == shipped


def test_a_volume_that_cannot_be_written_is_named(image, volume):
    os.chown(volume, 0, 0)
    volume.chmod(0o755)
    refused = subprocess.run(image.softgauge(volume, "--help"), capture_output=True, text=True)
    assert refused.returncode != 0
    assert "cannot write in /data" in refused.stderr


def test_the_demo_runs_and_the_health_check_follows_it(image, volume, tmp_path):
    kind, *check, _ = image.config["Healthcheck"]["Test"]
    assert kind == "CMD"
    run(*image.softgauge(volume, "--help"))
    shipped = compiled(volume)
    # buildah answers SIGTERM with a kill, so the signal goes straight to the container's first process.
    first = ["sh", "-c", 'echo $$ >pid; exec "$@"', "-", *image.config["Entrypoint"]]
    with started(image.raw(volume, *first, "demo", "--port", 0), tmp_path / "demo.log") as demo:
        port = check_demo(demo)
        run(*image.raw(volume, *check, port))
        os.kill(int((volume / "pid").read_text()), signal.SIGTERM)
        assert demo.process.wait(120) == 0
    # Into a file, since buildah can lose the last output of a process.
    with pytest.raises(AssertionError):
        run(*image.raw(volume, "sh", "-c", 'exec "$@" 2>said', "-", *check, port))
    assert "nothing answers" in (volume / "said").read_text()
    assert compiled(volume) == shipped
