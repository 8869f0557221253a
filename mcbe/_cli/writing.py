"""What the commands write beside their results: JSON and plots, and the names that those get."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click


def echo_json(value: Any) -> None:
    from mcbe._storage.outputs import strict_json

    click.echo(strict_json(value))


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg"):
        raise ValueError(f"a plot must be named .png, .pdf, .svg, .eps or .jpg, got {path.name}")


def save_figure(figure: Any, path: Path) -> None:
    from mcbe._storage.outputs import atomically

    with atomically(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)


def free_name(name: str) -> Path:
    """A name for a plot that the user did not name: `name`, with a number if that is taken."""
    path, number = Path(name), 1
    while path.exists():
        number += 1
        path = Path(name).with_stem(f"{Path(name).stem}-{number}")
    return path


def claim_plot(plot: Path | None, default: str, overwrite: bool, *inputs: Path) -> Path:
    from mcbe._storage.outputs import claim

    plot = plot or (Path(default) if overwrite else free_name(default))
    check_picture(plot)
    claim([plot], overwrite, input_files(inputs))
    return plot


def plot_name(plot: Path | None, events: Any, kind: str, overwrite: bool) -> Path:
    stem = "".join(c for c in events[0].name.partition(".")[0] if c not in "*?[]").strip("-")
    return claim_plot(plot, f"{stem or 'events'}-{kind}.png", overwrite, *events)


def input_files(names: Iterable[Path | str | None]) -> list[Path]:
    """The files behind these names, of which some may be patterns, or - for standard input."""
    from mcbe._events.files import files_behind

    return [path for name in names if name is not None for path in files_behind(name)]
