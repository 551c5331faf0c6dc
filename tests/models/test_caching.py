"""Compiled code on disk, each time in a new process."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import ROOT

PROGRAM = """
import sys
from filters.jit.caching import cache_root
from filters.jit.compiled import callback, kernel

def twice(x):
    return 2 * x

if sys.argv[1:]:  # every file that grows fails, as on a full disk
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
def half(x):
    return x / 2
fast, called = kernel(twice), callback(half, "float64(float64)", cache_root() / "models")
print(fast(1.25), fast(4), called.ctypes(3), sum(fast.stats.cache_hits.values()) + called.cache_hits)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = {**os.environ, "SOFTGAUGE_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}

    def once(*arguments):
        command = [sys.executable, "-B", tmp_path / "program.py", *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        *results, hits = done.stdout.split() or [None]
        assert results == ["2.5", "8", "1.5"], done.stderr
        return int(hits), done.stderr

    return once


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_cache_that_a_power_cut_emptied_is_made_again(run, tmp_path, files):
    assert run() == (0, "")
    for path in (tmp_path / "cache").rglob(files):
        path.write_bytes(b"")
    hits, said = run()
    assert hits == 0 and "is damaged" in said
    assert run() == (3, "")


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files")
def test_a_cache_without_room_only_costs_time(run):
    hits, said = run("3000")  # enough for an index, and not for the code
    assert hits == 0 and "make room" in said
    assert run() == (0, "")


def test_of_processes_that_start_together_only_one_compiles(run):
    with ThreadPoolExecutor(3) as threads:
        hits = [hits for hits, _ in threads.map(lambda _: run(), range(3))]
    assert sum(hits) >= 4  # the first signature of each of two functions is loaded twice


WARM_UP = """
from benchmarks.trial import example
from filters.estimation.run import run
from service.pipeline.pipeline import Pipeline

Pipeline(example("activated-sludge")).warm_up()
print(sum(run.stats.cache_hits.values()), sum(run.stats.cache_misses.values()))
"""


@pytest.mark.slow
@pytest.mark.skipif(os.cpu_count() < 2, reason="it needs a second core")
def test_a_first_start_gets_the_filters_kernel_from_a_second_process(tmp_path):
    environment = {**os.environ, "SOFTGAUGE_CACHE": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", WARM_UP], cwd=ROOT, env=environment).split() == [
        b"1",
        b"0",
    ]
