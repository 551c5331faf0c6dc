"""A PostgreSQL cluster of our own, on a free port of this machine."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support import free_port, require

PASSWORD = "s3cret-of-the-cluster"


def programs():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    return Path(found[-1]).parent if found[-1] else None


class Cluster:
    def __init__(self, folder, durable):
        self.folder, self.port = folder, free_port()
        self.url = f"postgresql://gauge:{PASSWORD}@127.0.0.1:{self.port}/postgres"
        self._user = "postgres" if os.name == "posix" and os.geteuid() == 0 else None  # it refuses root
        (folder / "password").write_text(PASSWORD)
        if self._user:
            for path in (folder, folder / "password"):
                shutil.chown(path, self._user)
        self._run(
            "initdb", "--no-sync", "-Ugauge", "-Ascram-sha-256", "--pwfile=password", "-EUTF8", "--locale=C"
        )
        settings = f"port = {self.port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\n"
        with (folder / "data" / "postgresql.conf").open("a") as file:
            file.write(settings + ("" if durable else "fsync = off\n"))

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--timeout=120", "--log=server.log")

    def stop(self, mode="fast"):
        """The mode "immediate" is a crash: the next start recovers from the log."""
        self._run("pg_ctl", "stop", "--wait", f"--mode={mode}")

    def _run(self, program, *arguments):
        command = [programs() / program, "-D", "data", *arguments]
        subprocess.run(command, cwd=self.folder, user=self._user, check=True, capture_output=True)


@contextmanager
def running_cluster(durable=False):
    require(programs(), "PostgreSQL (apt-get install postgresql)")
    # pytest's own temporary folders are closed to other users.
    with tempfile.TemporaryDirectory(prefix="softgauge-pg-") as folder:
        cluster = Cluster(Path(folder), durable)
        cluster.start()
        try:
            yield cluster
        finally:
            if (cluster.folder / "data" / "postmaster.pid").exists():
                cluster.stop("immediate")
