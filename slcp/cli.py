"""The `slcp` command. Numba loads only for a solve, since Pyomo gives `slcp -v` five seconds."""

import atexit
import contextlib
import gc
import io
import os
import sys
from typing import NoReturn

from lcp.compiler.collector import no_collection
from lcp.compiler.interrupts import interrupts_held
from slcp.nl.command.arguments import read_arguments
from slcp.nl.file.errors import printable
from slcp.support import standalone

BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 1, 130, 141  # the last two as a shell reports the signals


def command() -> NoReturn:
    """`main`, in a process that is ours. Its files are closed, so Python need not shut down."""
    standalone.Process.is_command = True
    code = main()
    gc.freeze()
    if "slcp.nl.external.model" in sys.modules:  # a C library may have output of its own to flush
        sys.exit(code)
    atexit._run_exitfuncs()
    for stream in sys.stdout, sys.stderr:
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(code)


def main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a row's name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        request = read_arguments(arguments)
        with interrupts_held(), no_collection():
            from slcp.nl.command.execute import execute

        code = execute(request)
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes on exit
        return CLOSED_PIPE
    except KeyboardInterrupt:
        return _complain("interrupted", INTERRUPTED)
    except OSError as error:
        return _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _complain("out of memory")
    except (ValueError, ModuleNotFoundError) as error:
        return _complain(str(error))


def _complain(cause: str, code: int = BAD_INPUT) -> int:
    print(f"slcp: {printable(cause)}", file=sys.stderr)
    return code


if __name__ == "__main__":
    command()
