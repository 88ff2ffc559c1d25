"""The command line. Results go to standard output; progress, warnings and errors to standard error."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import KoopstreamError, KoopstreamWarning
from ..runtime.late import postpone_numpy_tools
from ..runtime.machine import collector_paused
from .parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # A batch job's locale may lack λ and µ.
    try:
        with collector_paused():
            postpone_numpy_tools()
            from .commands import run

            gc.freeze()  # What was imported stays to the end, so the collector need never search it.

        with warnings.catch_warnings():
            warnings.simplefilter("default", KoopstreamWarning)
            warnings.showwarning = _show_warning
            run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or Python would complain at exit.
        return 141
    except (KoopstreamError, OSError) as error:
        return _fail(f"error: {error}", 1)
    except MemoryError:
        return _fail("error: The memory ran out. Give a budget with --memory, or select fewer features.", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    return 0


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"koopstream: warning: {message}", file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print(f"koopstream: {message}", file=sys.stderr)
    return status
