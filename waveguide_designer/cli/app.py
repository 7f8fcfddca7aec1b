"""The `waveguide-designer` command."""

import gc
import logging
import os
import signal
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer.core

from ..base.short_run import tune_for_a_short_run
from ..errors import DesignError, DesignWarning, InputError, RunError
from ..formats.text import keeping_inputs
from ..version import __version__
from .flags import with_flags
from .spelling import spell_out_what_streams_cannot_encode

# Each command is the function of its name, in the module of its name.
_COMMANDS = {
    "Design a chip": "new build check schema",
    "Predict": "simulate analyze tolerance sweep",
    "Adapt to your glass": "axis-pattern calibration-chip calibrate tune optimize",
    "Learn from a written chip": "compare fit",
}


class _Grouped(typer.core.TyperGroup):
    """Lists the commands in `--help` under the headings of `_COMMANDS`."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, names in _COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{n:<16}", self.commands[n].get_short_help_str(200)) for n in names.split()]
                )


app = typer.Typer(
    cls=_Grouped,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in " ".join(_COMMANDS.values()).replace("-", "_").split():
    app.command()(getattr(import_module(f".{_name}", __package__), _name))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Design photonic Floquet lattices, from a driving protocol to a laser-written chip.

    Exit status: 0 for success, 1 for a design that cannot be made, 2 for bad input, 3 for a
    failure of workers or a cluster.
    """


def start() -> None:
    """The entry point of the process."""
    tune_for_a_short_run()
    # Idle OpenBLAS threads spin before they sleep, which costs a tenth of a build's processor time.
    # This cuts it to 2²⁰ cycles. NumPy and SciPy read it as they load, which is after this line.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # Being terminated should clean up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    spell_out_what_streams_cannot_encode()
    try:
        main()
    finally:
        # Spares a last search for garbage at exit.
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    """Run a command. What the user can mend is one message on standard error, with no traceback."""
    shown: set[str] = set()

    def worded(message: object) -> str:
        return with_flags(str(message), app, sys.argv[1:] if arguments is None else arguments)

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {worded(message)}", file=sys.stderr)

    with warnings.catch_warnings(), keeping_inputs():
        warnings.simplefilter("always", DesignWarning)
        warnings.showwarning = show
        try:
            app(arguments, prog_name="waveguide-designer")
        except DesignError as error:
            print(worded(error), file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except RunError as error:
            print(worded(error), file=sys.stderr)
            sys.exit(3)
