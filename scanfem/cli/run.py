"""`scanfem run` and `scanfem homogenize`"""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

import scanfem
from scanfem.api.job import HOMOGENIZATION_GROUPS, TEST_GROUPS, Groups, Job, read_settings
from scanfem.base.errors import InputError
from scanfem.cli.help import SectionedCommand
from scanfem.cli.options import Command, mask_option, settings_options
from scanfem.results.folder import RESULT_JSON, SETUP, check_destination
from scanfem.runtime.launcher import sharing_launch


def _all_of(*decorators: Callable[[Any], Any]) -> Callable[[Command], Any]:
    """One decorator that acts like these, written one above the other."""

    def decorate(function: Command) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


output_options = _all_of(
    click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the result."),
    click.option(
        "--no-pictures", is_flag=True, help="Leave out the surface, the pictures and the report."
    ),
    click.option("--overwrite", is_flag=True, help="Replace an earlier result in DIR."),
    click.option("--quiet", is_flag=True, help="Show no progress."),
)


def _solving_command(groups: Groups) -> Callable[[Command], Any]:
    return _all_of(
        click.command(cls=SectionedCommand),
        click.argument("scan"),
        output_options,
        click.option(
            "--settings", metavar="FILE", help="A TOML file or a result.json; options here win."
        ),
        click.option(
            "--mpi", is_flag=True, help="Share the job among the ranks of mpiexec or srun."
        ),
        mask_option,
        settings_options(*groups),
    )


@_solving_command(TEST_GROUPS)
@click.option("--dry-run", is_flag=True, help="Only draw the set-up, as DIR/setup.png.")
def run(**options: Any) -> None:
    """Run a test on SCAN, or your own loads, and write a result folder."""
    _solve(is_homogenization=False, **options)


@_solving_command(HOMOGENIZATION_GROUPS)
def homogenize(**options: Any) -> None:
    """Find the effective stiffness, conductivity, diffusivity or permeability of SCAN."""
    _solve(is_homogenization=True, **options)


def _solve(
    is_homogenization: bool,
    scan: str,
    output: str,
    settings: str | None,
    no_pictures: bool,
    overwrite: bool,
    quiet: bool,
    mpi: bool,
    dry_run: bool = False,
    **options: Any,
) -> None:
    typed = {name: value for name, value in options.items() if value not in (None, False, ())}

    def checked_job() -> Job:
        given = (read_settings(Path(settings)) if settings else {}) | typed
        return Job.checked(given, is_homogenization)

    if dry_run:
        if mpi:
            raise InputError("A dry run draws in one process: leave out --mpi.")
        job = checked_job()
        if (Path(output) / RESULT_JSON).exists():
            raise InputError(
                f"{output!r} already holds a result: name another folder for a dry run."
            )
        check_destination(Path(output), overwrite)
        for warning in job.draw_setup(scan, picture := Path(output) / SETUP):
            click.echo(f"Warning: {warning}", err=True)
        click.echo(f"Nothing was solved. The set-up is drawn in {str(picture)!r}")
        return
    if mpi:
        from scanfem.cli.mpi import solved_on_ranks

        if result := solved_on_ranks(checked_job, scan, output, no_pictures, overwrite, quiet):
            print_result(result, output)
        return
    if launch := sharing_launch(output):
        raise InputError(
            f"{launch.size} processes were started, and each would solve all of this job: add "
            f"--mpi to share it, or if they have different jobs, unset {launch.variable}."
        )
    job = checked_job()
    check_destination(Path(output), overwrite)
    solve_and_save(
        lambda: job.run(scan), output, no_pictures, overwrite, quiet, job.method.max_memory
    )


def solve_and_save(
    solve: Callable[[], "scanfem.Result"],
    output: str,
    no_pictures: bool,
    overwrite: bool,
    quiet: bool,
    max_memory: float | None = None,
) -> None:
    """Call `solve` while showing progress, save its result, and print warnings and summary."""
    from scanfem.view.picture.process import drawing_soon

    with ExitStack() as stack:
        if not no_pictures:
            stack.enter_context(drawing_soon(max_memory))
        if not quiet:
            from scanfem.cli.progress import showing_progress

            stack.enter_context(showing_progress())
        result = solve()
        result.save(output, overwrite=overwrite, pictures=not no_pictures)
    print_result(result, output)


def print_result(result: "scanfem.Result", output: str) -> None:
    """Its warnings and its summary. A load beyond collapse ends the command with status 3."""
    for warning in result.warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(result)
    click.echo(f"Saved in {output!r}")
    if result.collapsed:
        raise SystemExit(3)
