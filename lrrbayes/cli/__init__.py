"""The `lrrbayes` command. Nothing heavy is imported until a command runs."""

import errno
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from lrrbayes._version import __version__
from lrrbayes.cli import data, economy, estimation
from lrrbayes.cli.common import as_flag
from lrrbayes.cli.montecarlo import montecarlo
from lrrbayes.core.messages import message_of, spelled
from lrrbayes.core.process import collect_garbage_rarely, repeat_lost_interrupts
from lrrbayes.errors import LrrbayesError

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
for command in (
    estimation.fit,
    estimation.estimate,
    estimation.run,
    economy.solve,
    economy.simulate,
    economy.implications,
    montecarlo,
):
    app.command()(command)
app.add_typer(data.app, name="data")


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Estimate consumption-based asset pricing models, classically and by quasi-Bayes."""
    if version or context.invoked_subcommand is None:
        typer.echo(f"lrrbayes {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake is one line, not a traceback."""
    # The matrices are small: more threads only compete with the workers.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ["MPLBACKEND"] = "Agg"
    collect_garbage_rarely()
    repeat_lost_interrupts()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A title that the terminal cannot show must not end a fit before it is saved.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = app(args=arguments, prog_name="lrrbayes", standalone_mode=False)
    except LrrbayesError as error:
        return _fail(spelled(message_of(error), as_flag), 1)
    except (KeyboardInterrupt, typer.Abort) as error:
        if isinstance(error.__cause__, EOFError):  # Typer takes any truncated file for Ctrl-D.
            raise error.__cause__ from None
        status = 130
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _DISK_FULL:
            where = error.filename or "the output"
            return _fail(f"cannot write {where}: {error.strerror}; make room and run again", 1)
        if not hasattr(error, "format_message"):  # Typer's usage errors have no public class.
            raise
        return _fail(f"{error.format_message()} See lrrbayes --help.", 2)
    return _fail("interrupted", 130) if status == 130 else status or 0


def _fail(message: str, status: int) -> int:
    print("error:", " ".join(message.split()), file=sys.stderr)
    return status
