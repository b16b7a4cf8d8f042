"""The command `etl`. A command imports the heavy libraries only once it runs."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from cyclopts import App, CycloptsError

from etl.errors import EtlError, UserError

COMMANDS = (
    "run",
    "status",
    "export",
    "view",
    "psql",
    "db",
    "demo",
    "train",
    "evaluate",
    "diff",
    "doctor",
    "drop",
)
LOCATION_FLAGS = ("--db", "--workspace", "--dataset")
INTERRUPTED = 128 + signal.SIGINT


def program() -> int:
    """Run `main` as the installed command, with garbage collection tuned for a short life."""
    # The libraries bring some 300,000 objects that live to the end, and arrays hold no cycles.
    gc.set_threshold(50_000, 50)
    try:
        return main()
    finally:
        gc.freeze()  # spares the collection at exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 when done, 2 for faulty input or options, and 1 for anything else."""
    # Each worker is one core's work, so the libraries must not start threads of their own.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    log = logging.getLogger("etl")
    log.handlers = [_StandardError()]
    log.setLevel(logging.DEBUG if os.environ.get("ETL_DEBUG") else logging.WARNING)
    words = _command_first(list(sys.argv[1:] if arguments is None else arguments))
    try:
        return _app(words)(words, exit_on_error=False, print_error=False) or 0
    except KeyboardInterrupt:
        print("\nInterrupted. What was finished is kept: run again to go on.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        plain = _explained(error)
        log.debug("the cause:", exc_info=True)
        print(f"error: {plain}", file=sys.stderr)
        return plain.exit_status


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"{record.levelname.lower()}: {self.format(record)}", file=sys.stderr)


def _app(words: list[str]) -> App:
    app = App(
        name="etl",
        help="Airborne LiDAR to classified points, building solids and terrain, in PostgreSQL.",
        help_format="plaintext",
        version=lambda: version("pgcity"),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    named = [name for name in COMMANDS if [name] == words[:1]]
    for rank, name in enumerate(named or COMMANDS):
        command = getattr(import_module(f"etl.cli.{name}"), name)
        app.command(command, name=name)
        app[name].sort_key = rank
    return app


def _command_first(words: list[str]) -> list[str]:
    """Let --db and its like stand before the command too."""
    count = 0
    while count < len(words) and words[count].partition("=")[0] in LOCATION_FLAGS:
        count += 1 if "=" in words[count] else 2
    end = count + (2 if words[count : count + 1] == ["db"] else 1)
    return [*words[count:end], *words[:count], *words[end:]]


def _explained(error: Exception) -> EtlError:
    if isinstance(error, EtlError):
        return error
    if isinstance(error, CycloptsError):
        from etl.db.url import without_passwords

        error.verbose = False
        return UserError(f"{without_passwords(' '.join(str(error).split()))} See `etl --help`.")
    from etl.db.session import explained

    return explained(error) or EtlError(
        f"{type(error).__name__}: {error}. This is a fault in pgcity; ETL_DEBUG=1 shows where."
    )
