"""The `scanfem` command, and what becomes of errors."""

import atexit
import gc
import sys
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

import click

from scanfem import __version__
from scanfem.base.errors import ScanfemError, SolveError
from scanfem.cli.batch import batch
from scanfem.cli.bones import calibrate, morphometry, share
from scanfem.cli.export import export
from scanfem.cli.generate import generate
from scanfem.cli.help import Commands
from scanfem.cli.info import info
from scanfem.cli.interrupts import interrupting_safely
from scanfem.cli.run import homogenize, run
from scanfem.cli.view import view
from scanfem.cli.zoom import zoom
from scanfem.runtime.launcher import launched_as, sharing_launch
from scanfem.runtime.memory import share_heap_among_threads


@click.group(
    cls=Commands,
    commands=[
        info,
        run,
        homogenize,
        view,
        zoom,
        export,
        share,
        batch,
        morphometry,
        calibrate,
        generate,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__)
def command() -> None:
    """From a CT scan to stresses, with no meshing. Units are mm, N and MPa."""


def _print_error(message: str) -> None:
    click.echo(f"Error: {message}", err=True)


def _is_an_echo(arguments: Sequence[str]) -> bool:
    """Whether rank 0 has the same error, and reports it."""
    if not {"run", "homogenize"} & set(arguments[:1]):
        return False
    launch = launched_as() if "--mpi" in arguments else sharing_launch(" ".join(arguments))
    return bool(launch and launch.rank)


def main(
    arguments: Sequence[str] | None = None, report_error: Callable[[str], None] = _print_error
) -> None:
    """Run a command, by default that of `sys.argv`. If it fails, report one line and exit."""

    def fail(message: str, status: int) -> NoReturn:
        if _is_an_echo(sys.argv[1:] if arguments is None else arguments):
            time.sleep(1)  # the launcher may end rank 0 as soon as another has failed
        else:
            report_error(" ".join(message.splitlines()))
        sys.exit(status)

    if arguments is None:
        # The process is ours to tune: garbage collection costs 0.3 s in imports and at exit.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        share_heap_among_threads()
    try:
        with interrupting_safely():
            command.main(arguments, "scanfem", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "scanfem"
        fail(f"{error.format_message()} See '{path} --help'.", 2)
    except ScanfemError as error:
        fail(str(error), 3 if isinstance(error, SolveError) else 2)
    except MemoryError:
        fail("The memory ran out: crop the scan, or give a larger --cell-size.", 2)
    except (click.Abort, KeyboardInterrupt):
        fail("Interrupted.", 130)
