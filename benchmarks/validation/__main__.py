"""Print every table, or those named. The peer needs `pip install pecos "pandas<3"`."""

import argparse
from importlib.util import find_spec

from benchmarks.validation import faults, plants, probes, records, sharon, simulated

PARTS = {
    "faults": faults.table,
    "sharon": sharon.table,
    "probes": probes.table,
    "simulated": simulated.table,
    "eastman": plants.eastman,
    "basin": plants.basin,
    "others": plants.others,
    "influent": plants.influent,
    "river": plants.river,
}


def show(rows):
    headings = list(dict.fromkeys(key for row in rows for key in row))
    lines = [
        headings,
        ["---"] * len(headings),
        *([str(row.get(key, "")) for key in headings] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) + " |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--methods", default="default,textbook,pecos")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; write any of {', '.join(PARTS)}")
    methods = given.methods.split(",")
    if "pecos" in methods and not find_spec("pecos"):
        print('pecos is left out: pip install pecos "pandas<3"')
        methods.remove("pecos")
    for part in given.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        if PARTS[part].__module__ in (plants.__name__, faults.__name__) and not records.REAL_DATA.exists():
            print("skipped: it needs real plant data; point SOFTGAUGE_DATA at a folder that holds it")
        else:
            show(list(PARTS[part](methods)))


if __name__ == "__main__":
    main()
