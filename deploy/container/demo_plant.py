"""`demo_plant.py URL` commissions the showcase in the working folder, to read the simulated plant at URL."""

import sys
from pathlib import Path

from service.app import demo as running_demo
from service.plant.load import load_plant
from service.simulators.examples import EXAMPLES


def commission(folder: Path, url: str) -> None:
    example, path = EXAMPLES["showcase"], folder / "plant.toml"
    secrets = Path(__file__).with_name("secrets.toml").read_text(encoding="utf-8")
    text = running_demo.connected_to(example.plant_file(), url) + secrets
    if not path.exists():
        path.write_text(text, encoding="utf-8")
    elif path.read_text(encoding="utf-8") != text:
        sys.exit(f"error: {path} is not the demo's; give the demo a volume of its own with --project-name")
    running_demo.train(example, load_plant(path))


if __name__ == "__main__":
    commission(Path.cwd(), sys.argv[1])
