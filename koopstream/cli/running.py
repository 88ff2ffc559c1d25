"""The options that say how a pass is run. Nothing heavy is imported here."""

from __future__ import annotations

import argparse
import json
import os
import re
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, ResourceError, optional_import

if TYPE_CHECKING:
    from ..engine.options import PassOptions

# Seconds to wait for a scheduler file. A scheduler that starts in the same job needs a few.
_PATIENCE = 300.0


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("running")
    group.add_argument(
        "--workers", type=int, metavar="N", help="threads (default: the cores this job may use)"
    )
    group.add_argument("--memory", metavar="SIZE", help="a budget such as 2GB")
    group.add_argument("--precision", default="float64", choices=["float64", "mixed"], help="of the products")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this address or scheduler file"
    )
    group.add_argument(
        "--checkpoint", metavar="FILE", help="keep progress here; the same command continues from it"
    )
    group.add_argument("--scratch", metavar="FOLDER", help="for decoded features that do not fit in memory")
    group.add_argument(
        "--no-scratch", dest="scratch", action="store_const", const=False, help="decode them again instead"
    )
    group.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: on a terminal)"
    )


def pass_options(arguments: argparse.Namespace, exits: ExitStack) -> PassOptions:
    """`exits` closes the connection to a Dask scheduler."""
    return {
        "workers": arguments.workers,
        "memory": arguments.memory,
        "progress": arguments.progress,
        "precision": arguments.precision,
        "executor": arguments.scheduler and exits.enter_context(_connect(arguments.scheduler)),
        "checkpoint": arguments.checkpoint,
        "scratch": arguments.scratch,
    }


def _connect(place: str) -> Any:
    distributed = optional_import("distributed", "--scheduler", "'koopstream[dask]'")
    is_address = re.search(r"://|:\d+$", place) and not os.path.exists(place)
    try:
        return distributed.Client(place if is_address else _address_in(Path(place)), set_as_default=False)
    except (OSError, ValueError) as error:
        raise ResourceError(
            f"No Dask scheduler answers at {place} ({error}). Start one, or leave out --scheduler."
        ) from error


def _address_in(file: Path) -> str:
    """The address in a scheduler file, which may be absent or half written for a while."""
    if not file.parent.is_dir():
        raise InputError(f"the folder {file.parent} does not exist")
    if not file.exists():
        print(f"koopstream: waiting up to {_PATIENCE:.0f} s for the scheduler file {file}", file=sys.stderr)
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError, json.JSONDecodeError):
            os.listdir(file.parent)  # NFS would otherwise remember for a minute that the file is absent.
            match json.loads(file.read_bytes()):
                case {"address": str(address)}:
                    return address
            break
        time.sleep(0.1)
    raise InputError("it is not a scheduler file" if file.exists() else "the file has not appeared")
