"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Option("--config", "-c", help="The rig's settings.")]
Duration = Annotated[
    float | None, typer.Option(min=0.001, metavar="SECONDS", help="Stop after this long.")
]
