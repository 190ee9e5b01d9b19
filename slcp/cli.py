"""The `slcp` command. Numba loads only for a solve, since Pyomo gives `slcp -v` five seconds."""

import gc
import io
import os
import sys

from lcp.compiler.collector import no_collection
from slcp.nl.command.arguments import read_arguments
from slcp.nl.file.errors import printable

BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 1, 130, 141  # the last two as a shell reports the signals


def main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a row's name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        request = read_arguments(arguments)
        with no_collection():
            from slcp.nl.command.execute import execute

        code = execute(request)
        if arguments is None:  # the process is ours, and its exit need not visit every object
            gc.freeze()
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
    sys.exit(main())
