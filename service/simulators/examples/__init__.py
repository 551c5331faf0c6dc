"""The example plants: a plant file each, beside this module, and the simulators that play them."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from importlib.resources import files

from service.core.errors import UserError, suggest
from service.simulators.sample import Sample


@dataclass(frozen=True)
class Example:
    name: str
    simulators: tuple[str, ...]  # modules of service.simulators
    history_rows: int  # enough to train on
    rows_a_second: float  # in the demo
    drifting: tuple[str, float] | None = None  # the sensor that the demo lets drift, and how far

    def plant_file(self) -> str:
        return files(__name__).joinpath(f"{self.name}.toml").read_text(encoding="utf-8")

    def rows_in(self, seconds: float) -> int:
        """Of the demo, at its own speed."""
        return round(seconds * self.rows_a_second)

    def simulate(self, seed: int) -> Iterator[Sample]:
        runs = [
            import_module(f"service.simulators.{name}").simulate(seed + 1000 * index)
            for index, name in enumerate(self.simulators)
        ]
        for samples in zip(*runs, strict=True):
            yield Sample(
                {tag: value for sample in samples for tag, value in sample.readings.items()},
                {name: value for sample in samples for name, value in sample.truth.items()},
            )


_THREE_WEEKS = 21 * 1440
_PROBE = ("ph_acid_b", 0.8)
EXAMPLES = {
    example.name: example
    for example in (
        Example("showcase", ("drinking_water", "activated_sludge"), _THREE_WEEKS, 15, _PROBE),
        Example("ph-correction", ("ph_correction",), 14 * 1440, 15, ("ph_b", 0.8)),
        Example("drinking-water", ("drinking_water",), _THREE_WEEKS, 15, _PROBE),
        Example("activated-sludge", ("activated_sludge",), _THREE_WEEKS, 30),
        Example("nutrient-removal", ("nutrient_removal",), 14 * 288, 20),
        Example("desalination", ("desalination",), 730, 5),
        Example("reuse-ro", ("reuse_ro",), 730, 5),
        Example("crystallizer", ("crystallizer",), 3 * 4601, 80),
        Example("nitritation", ("nitritation",), 600, 4, ("oxygen", 2.0)),
        Example("biofilter", ("biofilter",), 90 * 96, 10),
    )
}


def example_named(name: str) -> Example:
    if name not in EXAMPLES:
        raise UserError(f'there is no example "{name}"; {suggest(name, EXAMPLES)}')
    return EXAMPLES[name]
