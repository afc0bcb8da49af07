"""The file of `--plot`."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_panels.errors import InputError
from bayes_panels.storage.atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_FORMATS = ("png", "pdf", "svg")


def picture_format(path: str | None) -> str:
    form = Path(path or "x.png").suffix[1:].lower()
    if form not in PICTURE_FORMATS:
        raise InputError(f"--plot writes a file that ends in .png, .pdf or .svg; got {path!r}.")
    return form


def save_picture(figure: "Figure", path: str) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=picture_format(path), dpi=150)
    write_atomically(path, content.getbuffer())
