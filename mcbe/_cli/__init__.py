"""The `mcbe` command. Its modules import the mathematics only once a command runs."""

import atexit
import gc
import sys
import warnings
from concurrent.futures import BrokenExecutor
from typing import Any

import click

from mcbe._cli.analysis import correlate, tune
from mcbe._cli.compare import compare, demo
from mcbe._cli.compiling import compile_
from mcbe._cli.events import inspect, symmetrise, unweight, weigh
from mcbe._cli.fitting import fit
from mcbe._cli.generate import generate
from mcbe._cli.options import LAYOUT
from mcbe._cli.printing import safe_printing
from mcbe._cli.research import sample
from mcbe._cli.studying import study
from mcbe._support.version import __version__

# Python searches for garbage after this many new objects. Its own number is 700 or 2,000.
_BETWEEN_COLLECTIONS = 50_000
# A thread that returns from a kernel waits this many seconds for Python's lock. The usual 5 ms
# would leave cores idle.
_SWITCH_SECONDS = 2e-4


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        with safe_printing():
            return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        """Show a user's mistake as a message, not a traceback."""
        from mcbe._support.clock import say
        from mcbe._text.streams import ReaderLeft

        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda text, *_, **__: say(f"Warning: {text}")
                return super().invoke(ctx)
        except ReaderLeft:
            ctx.exit(0)  # The events went to a pipe, whose reader has all that it wants.
        except (Exception, KeyboardInterrupt) as error:
            notes = getattr(error, "__notes__", [])
            if _interrupted(error):
                click.echo(" ".join(["\nStopped.", *notes]), err=True)
                ctx.exit(130)
            if isinstance(error, MemoryError):
                raise click.ClickException("\n".join([f"out of memory: {error}", *notes])) from None
            if isinstance(error, ValueError | OSError | ImportError | BrokenExecutor):
                raise click.ClickException("\n".join([str(error), *notes])) from None
            raise


def _interrupted(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code comes out as the cause of another error."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, prog_name="mcbe")
def main() -> None:
    """Monte Carlo estimates of Bose-Einstein weights, with error bars."""
    # Importing makes many objects that all stay. Searching them for garbage, again and again and
    # once more at the exit, would take a fifth of a short command.
    gc.set_threshold(_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    sys.setswitchinterval(_SWITCH_SECONDS)


for _command in (
    demo,
    compare,
    sample,
    inspect,
    weigh,
    symmetrise,
    correlate,
    fit,
    tune,
    generate,
    unweight,
    study,
    compile_,
):
    # Few users need the options for reading unusual files, so the help lists them last.
    _command.params.sort(key=lambda parameter: parameter.name in LAYOUT)
    main.add_command(_command)
