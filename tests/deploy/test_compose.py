"""docker-compose.yml without an engine: against its schema, and its services as plain processes."""

import json
import os
import re
import sys
from pathlib import Path

import httpx
import psycopg
import pytest
import yaml

from service.api.access import Access
from service.plant.load import load_plant
from tests.deploy.processes import run, started
from tests.store.postgres import programs, running_cluster
from tests.support import ROOT, SOFTGAUGE, free_port

FILE = ROOT / "docker-compose.yml"
COMPOSE = yaml.safe_load(FILE.read_text("utf-8"))
SERVICES = COMPOSE["services"]


def test_it_fits_the_compose_schema(tmp_path):
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    run(*check, FILE)
    (misspelt := tmp_path / FILE.name).write_text(FILE.read_text("utf-8").replace("read_only:", "readonly:"))
    with pytest.raises(AssertionError, match="readonly"):
        run(*check, misspelt)


def test_ports_stay_on_loopback_and_secrets_in_files():
    assert [port for service in SERVICES.values() for port in service.get("ports", ())] == [
        "127.0.0.1:8000:8000"
    ]
    assert all(list(secret) == ["file"] for secret in COMPOSE["secrets"].values())
    for service in SERVICES.values():
        for name, value in service.get("environment", {}).items():
            assert not re.search(r"(PASSWORD|TOKEN)$", name) and not re.search(r"://[^@/]*:.*@", value)


def test_the_images_health_check_asks_the_port_that_is_served():
    (check,) = re.findall(r"(?m)^HEALTHCHECK .*CMD (.*)", (ROOT / "deploy" / "Dockerfile").read_text("utf-8"))
    assert json.loads(check)[-1] == SERVICES["softgauge"]["command"][-1]


class Host:
    """This machine in place of the containers: only names, ports and mount points are translated."""

    def __init__(self, folder, database_port):
        self.folder, self.data, self.api_port = folder, folder / "data", free_port()
        self.data.mkdir()
        page = (ROOT / "docs" / "install.md").read_text("utf-8")
        run("sh", "-ec", re.search(r"(?s)mkdir -m 700 secrets.*?(?=docker)", page)[0], cwd=folder)
        plant_port = free_port()
        self._places = {
            "database:5432": f"127.0.0.1:{database_port}",
            "demo-plant:4840": f"127.0.0.1:{plant_port}",
            "0.0.0.0": "127.0.0.1",
            "5432": str(database_port),
            "4840": str(plant_port),
            "8000": str(self.api_port),
            "/opt/softgauge": str(ROOT / "deploy" / "container"),
            "/run/secrets": str(folder / "secrets"),
        }

    def here(self, text):
        return re.sub("|".join(map(re.escape, self._places)), lambda found: self._places[found[0]], text)

    def secret(self, name):
        return (self.folder / COMPOSE["secrets"][name]["file"]).read_text().strip()

    def started(self, name):
        service = SERVICES[name]
        environment = {key: self.here(value) for key, value in service.get("environment", {}).items()}
        environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
        command = [*SOFTGAUGE, *map(self.here, service["command"])]
        return started(command, self.folder / f"{name}.log", cwd=self.data, env=environment)

    def set_up_demo(self):
        service = SERVICES["demo-setup"]
        *_, script = service["entrypoint"]
        arguments = map(self.here, [script, *service["command"]])
        run(sys.executable, *arguments, cwd=self.data, env=os.environ | {"PYTHONPATH": str(ROOT)})
        plant_file = self.data / "plant.toml"
        text = plant_file.read_text("utf-8")
        assert set(re.findall(r"/run/secrets/(\w+)", text)) == set(SERVICES["softgauge"]["secrets"])
        plant_file.write_text(text.replace("/run/secrets", self.here("/run/secrets")), "utf-8")
        return load_plant(plant_file)


def create_database(cluster, host):
    """As the PostgreSQL image does from its environment. Returns a URL for the test's own use."""
    settings = SERVICES["database"]["environment"]
    user, name = settings["POSTGRES_USER"], settings["POSTGRES_DB"]
    secret = Path(settings["POSTGRES_PASSWORD_FILE"]).name
    assert secret in SERVICES["database"]["secrets"]
    with psycopg.connect(cluster.url, autocommit=True) as connection:
        connection.execute(f"CREATE ROLE {user} LOGIN PASSWORD '{host.secret(secret)}'")
        connection.execute(f"CREATE DATABASE {name} OWNER {user}")
    return f"{cluster.url.rpartition('/')[0]}/{name}"


def test_the_demo_profile_runs_as_plain_processes(tmp_path):
    with running_cluster() as cluster:
        host = Host(tmp_path, cluster.port)
        database = create_database(cluster, host)
        _, probe, *options = SERVICES["database"]["healthcheck"]["test"]
        run(programs() / probe, *map(host.here, options))
        plant = host.set_up_demo()
        site = httpx.Client(base_url=f"http://127.0.0.1:{host.api_port}", timeout=120, trust_env=False)
        with host.started("demo-plant"), host.started("softgauge") as service, site:
            service.says("Softgauge is at")
            service.until(lambda: site.get("/readyz").is_success)
            run(sys.executable, host.here("/opt/softgauge/health.py"), host.api_port)
            assert site.get("/api/v1/current").status_code == 401
            current = site.get(
                "/api/v1/current", headers={"Authorization": f"Bearer {host.secret('read_token')}"}
            )
            assert 6 < current.json()["stages"]["acid"]["values"]["pH"]["value"] < 9
        assert "not trained" not in service.output
        assert Access.of(plant.settings.api, plant.folder, "0.0.0.0").writers
        with psycopg.connect(database) as connection:
            assert connection.execute(
                "SELECT count(*) FROM showcase.points WHERE series = 'acid.pH'"
            ).fetchone()[0]


def test_the_demo_leaves_a_real_plant_alone(tmp_path):
    host = Host(tmp_path, free_port())
    (host.data / "plant.toml").write_text("# north works")
    with pytest.raises(AssertionError, match="is not the demo's"):
        host.set_up_demo()
    assert [path.read_text() for path in host.data.iterdir()] == ["# north works"]
