"""The `funnel` command. It imports a subcommand's module only when that one is asked for."""

import importlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from itertools import takewhile
from typing import Any, NoReturn

import click
from click.shell_completion import CompletionItem

from funnel_cli._version import __version__
from funnel_cli.cli import failures, runtime, terminal
from funnel_cli.cli.common import JsonOutput
from funnel_cli.support.spelling import closest

# Each is the click command named `command` in the module of the same name.
COMMANDS = {
    "init": "Write a bundled example to start from.",
    "check": "Read a problem and show what was understood, solving nothing.",
    "synth": "Compute a funnel and write the result file.",
    "sweep-lambda": "Tabulate the cost against lambda_w.",
    "validate": "Check a result from that file alone.",
    "info": "Show what a result holds.",
    "plot": "Draw a result as PNG, SVG or PDF.",
    "report": "Write one HTML page for a design review.",
    "export": "Write the controller as C, Python, MAT or CSV.",
    "batch": "Compute many funnels, here or on a cluster.",
    "compose": "Find which funnel may follow which.",
    "schema": "Print the JSON Schema of the problem file.",
    "completion": "Print the tab-completion script for a shell.",
}


class _Funnel(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        close = closest(args[0], COMMANDS)
        if close and args[0] not in COMMANDS and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0]!r}. Did you mean {close!r}?")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [CompletionItem(n, help=h) for n, h in COMMANDS.items() if n.startswith(incomplete)]
        return names + click.Command.shell_complete(self, ctx, incomplete)

    def main(  # type: ignore[override]
        self, args: Sequence[str] | None = None, prog_name: str | None = None, **extra: Any
    ) -> NoReturn:
        runtime.tune()
        terminal.tolerate_any_encoding()
        output = JsonOutput(sys.stdout) if _wants_json(args) else None
        try:
            with _running(output):
                code = super().main(args, prog_name, standalone_mode=False, obj=output, **extra)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            code = error.exit_code
        except (Exception, KeyboardInterrupt) as error:
            code = failures.report(error, output)
        sys.exit(code or 0)


def _wants_json(args: Sequence[str] | None) -> bool:
    """Decided before parsing, so that a usage error is answered in JSON too."""
    options = set(takewhile(lambda word: word != "--", sys.argv[1:] if args is None else args))
    return "--json" in options and options.isdisjoint({"-h", "--help"})


@contextmanager
def _running(output: JsonOutput | None) -> Iterator[None]:
    with ExitStack() as stack:
        if output is not None:  # whatever else is printed, by a library too, goes to stderr
            stack.enter_context(redirect_stdout(sys.stderr))
        if not (failures.debugging() or sys.warnoptions):
            stack.enter_context(warnings.catch_warnings(action="ignore"))
        if threading.current_thread() is threading.main_thread():
            # A scheduler's SIGTERM acts as Ctrl-C: the best funnel so far is still written.
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, previous)
        yield


@click.group("funnel", cls=_Funnel, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="funnel %(version)s")
def main() -> None:
    """Proved funnels and feedback gains around trajectories of nonlinear systems.

    \b
    To start:
      funnel init unicycle demo
      funnel synth demo/unicycle.yaml -o unicycle.h5
      funnel validate unicycle.h5
    """
