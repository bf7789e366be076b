"""The ``apfc-fem`` command."""

import argparse
import io
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib.metadata import version
from typing import Any

from mpi4py import MPI

from apfc_fem.case.case import Case
from apfc_fem.case.report import report
from apfc_fem.errors import InputError, ResultWarning, RunError
from apfc_fem.io.progress import Progress
from apfc_fem.parallel import together, warn

DONE, FAILED, BAD_INPUT = 0, 1, 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="apfc-fem",
        description="Adaptive finite elements for the amplitude phase-field crystal model.",
        epilog="Exit status: 0 done, 1 a failed run, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"apfc-fem {version('apfc-fem')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, action, summary in (
        ("run", _run, "run a case; start it with mpirun for several ranks"),
        ("check", _check, "validate a case, and print its crystal, resolution and memory"),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(action=action)
        command.add_argument("case", metavar="CASE.toml")
        command.add_argument(
            "--set",
            nargs="+",
            action="extend",
            default=[],
            metavar="KEY=VALUE",
            help="change a key, as in time.end=100",
        )
        if action is _run:
            command.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
            command.add_argument("--overwrite", action="store_true", help="replace results that are there")
    return parser


def _say(message: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(message, file=sys.stderr, flush=True)


def _run(arguments: argparse.Namespace) -> None:
    case = Case(arguments.case, arguments.set)
    simulation = case.run(arguments.out, overwrite=arguments.overwrite, observers=[Progress()])
    _say(f"Reached t = {simulation.time:g} in {simulation.steps} steps. The results are in {arguments.out}.")


def _check(arguments: argparse.Namespace) -> None:
    plan = Case(arguments.case, arguments.set)._plan()
    for concern in plan.concerns():
        warn(plan.comm, concern)
    if plan.comm.rank == 0:
        print(report(plan))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"warning: {message}")


def main(argv: Sequence[str] | None = None) -> int:
    comm = MPI.COMM_WORLD
    with ExitStack() as quiet:
        if comm.rank > 0:
            quiet.enter_context(redirect_stdout(io.StringIO()))
            quiet.enter_context(redirect_stderr(io.StringIO()))
        arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings(action="always", category=ResultWarning), together(comm):
            warnings.showwarning = _show_warning
            arguments.action(arguments)
    except (InputError, RunError) as error:
        _say(f"error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        _say("Interrupted. The output so far is whole.")
        if comm.size > 1:
            comm.Abort(FAILED)  # the other ranks may be inside a collective call
        return FAILED
    except Exception:
        _say(traceback.format_exc().rstrip())
        return FAILED
    return DONE
