"""The `slcp` command. Numba loads only for a solve, since Pyomo gives `slcp -v` five seconds."""

import gc
import io
import os
import sys

from slcp.nl.command.arguments import read_arguments
from slcp.nl.file.errors import printable

BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 1, 130, 141  # the last two as a shell reports the signals


def main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a row's name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        request = read_arguments(arguments)
        if arguments is None:  # the process is ours
            _load_for_good()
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


def _load_for_good() -> None:
    """Keep the collector from visiting the libraries' objects, while they load and at exit."""
    gc.disable()
    import slcp.nl.command.execute  # noqa: F401

    gc.freeze()
    gc.enable()


def _complain(cause: str, code: int = BAD_INPUT) -> int:
    print(f"slcp: {printable(cause)}", file=sys.stderr)
    return code


if __name__ == "__main__":
    sys.exit(main())
