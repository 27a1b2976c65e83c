"""`funnel completion`."""

import click
from click.shell_completion import get_completion_class

from funnel_cli.cli.common import echo


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the tab-completion script for a shell.

    \b
    bash, in ~/.bashrc:  eval "$(funnel completion bash)"
    zsh, in ~/.zshrc:    eval "$(funnel completion zsh)"
    fish, once:          funnel completion fish > ~/.config/fish/completions/funnel.fish
    """
    script = get_completion_class(shell)
    assert script is not None
    echo(script(context.find_root().command, {}, "funnel", "_FUNNEL_COMPLETE").source())
