"""The figures of docs/benchmarks.md: `python -m benchmarks [NAME...]`. Run it on an idle Linux machine."""

import argparse
import sys
import time
from functools import partial

from . import fits, md_data, scaling, studies
from .measure import Table, machine, print_row
from .stores import DATA

TABLES: dict[str, Table] = {
    "fits": fits.AGAINST_DEEPTIME,
    "expert": fits.AGAINST_NUMPY,
    "studies": studies.STUDIES,
    "precision": studies.PRECISION,
    "scale": scaling.AT_SCALE,
}


def main() -> None:
    names = "\n".join(f"  {name}: {', '.join(table.rows)}" for name, table in TABLES.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"tables and their rows:\n{names}",
        formatter_class=partial(argparse.RawDescriptionHelpFormatter, width=110),
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="a table or a row (default: all)")
    chosen = set(parser.parse_args().names) or set(TABLES)
    if unknown := chosen.difference(TABLES, *(table.rows for table in TABLES.values())):
        parser.error(f"{', '.join(sorted(unknown))}: choose from\n{names}")

    started = time.perf_counter()
    if "fits" in chosen:
        md_data.prepare_all(DATA)
    print(machine())
    for title, table in TABLES.items():
        if names_here := [name for name in table.rows if chosen & {title, name}]:
            print(f"\n{title}\n")
            print_row(table.columns, header=True)
        for name in names_here:
            for cells in table.rows[name]():
                print_row(cells)
            print(f"{name} done after {(time.perf_counter() - started) / 60:.1f} minutes", file=sys.stderr)


if __name__ == "__main__":
    main()
