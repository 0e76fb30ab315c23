"""What the commands share: options, output, progress, and reaching the state directory."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import click

from agent.core.errors import SunaheadError
from agent.core.locate import find_config, state_dir
from agent.core.text import printable
from agent.service.client import Message, NotRunningError, ask

LOCK_WAIT_S = 120

config_option = click.option(
    "--config",
    "config_path",
    metavar="FILE",
    callback=lambda ctx, parameter, given: find_config(given),
    help="Default: $SUNAHEAD_CONFIG, ./sunahead.toml, then /etc/sunahead/sunahead.toml.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Report as JSON.")


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def print_problems(problems: Iterable[Message], err: bool = False) -> None:
    marks = {"info": ("i", None), "warning": ("!", "yellow"), "error": ("✗", "red")}
    for problem in problems:
        mark, colour = marks[problem["severity"]]
        click.secho(f"  {mark} {printable(problem['message'])}", fg=colour, err=err)
        click.secho(f"    → {printable(problem['remedy'])}", dim=True, err=err)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Text in the first column, figures in the others."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for row in (headings, *rows):
        cells = [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        click.secho("  ".join(cells), bold=row is headings)


def mark(ok: bool) -> str:
    return click.style("✓" if ok else "✗", fg="green" if ok else "red")


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal; elsewhere a line for each step."""
    if not sys.stderr.isatty():
        seen = set()

        def line(step: str, done: float) -> None:
            if step not in seen:
                seen.add(step)
                click.echo(f"{step} …", err=True)

        yield line
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda step, done: bar.update(task, description=step, completed=done)


def request(
    config_path: Path,
    message: Message,
    on_progress: Callable[[str, float], None] = lambda step, done: None,
    on_item: Callable[[Any], None] = lambda item: None,
    upload: Iterable[bytes] = (),
) -> Any:
    """Ask the daemon; where none runs, take the lock and do the work here."""

    def on_message(reply: Message) -> None:
        if "progress" in reply:
            on_progress(reply["progress"], reply["done"])
        else:
            on_item(reply["item"])

    folder, deadline = state_dir(config_path), time.monotonic() + LOCK_WAIT_S
    while True:
        try:
            return ask(folder, message, on_message, upload)
        except NotRunningError:
            from agent.store.directory import LockedError
        try:
            return _do_here(config_path, message, on_message, upload)
        except LockedError:
            if time.monotonic() > deadline:
                raise SunaheadError(
                    f"Another Sunahead holds {folder}, and does not answer. See its log."
                ) from None
            on_progress("Waiting for another command to finish", 0)
            time.sleep(0.3)


def _do_here(
    config_path: Path, message: Message, on_message: Callable[[Message], None], upload: Iterable[bytes]
) -> Any:
    import msgspec

    from agent.core.config import load
    from agent.service.clock import Clock
    from agent.service.commands import Commands
    from agent.service.office import Office
    from agent.store.directory import locked

    def as_sent(value: object) -> Any:
        return msgspec.json.decode(msgspec.json.encode(value))

    config = load(config_path)
    with locked(Path(config.service.state_dir)), closing(Office(config, Clock())) as office:
        line = json.dumps(message).encode()
        return as_sent(Commands(office).execute(line, iter(upload), lambda reply: on_message(as_sent(reply))))
