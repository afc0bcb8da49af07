"""Run the manual's examples, and write their output into its pages. Each tutorial also becomes a notebook."""

import argparse
import base64
import io
import os
import re
import sys
import tempfile
import textwrap
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode
from PIL import Image
from traitlets.config import Config

from notebooks.pages import DOCS, ROOT, TUTORIALS, Cell, notebook_of, notebook_source, pages_with_output, read_cells

WIDTH = 110
SETUP = f"""\
%matplotlib inline
import pandas
pandas.options.display.width = {WIDTH}
pandas.options.display.max_columns = None"""
WHERE_WARNED = re.compile(r"^\S+\.py:\d+: (\w+: .*\n)(  .*\n)?", re.MULTILINE)
WARNING = re.compile(r"^(?:ModelWarning|ConvergenceWarning|warning): .*", re.MULTILINE)
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def execute(cells: list[Cell]) -> NotebookNode:
    """In an empty folder, so that the installed package runs and not the checkout's."""
    made = [
        (nbformat.v4.new_code_cell if cell.runs else nbformat.v4.new_markdown_cell)(notebook_source(cell), id=f"c{at}")
        for at, cell in enumerate(cells)
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(SETUP), *made])
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    if data := environment.get("BAYES_PANELS_DATA"):
        environment["BAYES_PANELS_DATA"] = str(Path(data).expanduser().absolute())
    with tempfile.TemporaryDirectory() as folder:
        # Sockets in a private folder, where the system has them, instead of TCP ports.
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            notebook, record_timing=False, coalesce_streams=True, config=Config(KernelManager=sockets)
        )
        client.execute(cwd=folder, env=environment)
    del notebook.cells[0]
    notebook.metadata = nbformat.from_dict({"kernelspec": KERNEL})
    for count, cell in enumerate((cell for cell in notebook.cells if cell.cell_type == "code"), 1):
        cell.execution_count = count
        kept = filter(None, map(tidied, cell.outputs))
        cell.outputs = sorted(kept, key=lambda output: ["stderr", "stdout", None].index(output.get("name")))
    return notebook


def tidied(output: NotebookNode) -> NotebookNode | None:
    """Without progress bars or other libraries' notices, and with small pictures."""
    if output.get("name") == "stdout":
        return output
    if output.get("name") == "stderr":
        warned = WARNING.findall(WHERE_WARNED.sub(r"\1", output.text))
        output.text = "".join(textwrap.fill(message, WIDTH) + "\n" for message in dict.fromkeys(warned))
        return output if warned else None
    if "image/png" not in output.data:
        return None
    picture = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))
    packed = io.BytesIO()
    picture.convert("RGB").quantize(256).save(packed, "png", optimize=True)
    return nbformat.v4.new_output("display_data", {"image/png": base64.b64encode(packed.getvalue()).decode()})


def write_page(page: Path, cells: list[Cell], notebook: NotebookNode) -> None:
    pictures = 0
    for cell, done in zip(cells, notebook.cells, strict=True):
        if cell.output is None:
            continue
        printed = "".join(output.get("text", "") for output in done.outputs)
        lines = "".join(line.rstrip() + "\n" for line in printed.splitlines())
        parts = [f"```text\n{lines}```"] if lines else []
        for output in (output for output in done.outputs if "data" in output):
            pictures += 1
            path = DOCS / "images" / f"{page.stem}_{pictures}.png"
            path.write_bytes(base64.b64decode(output.data["image/png"]))
            parts.append(f"![{cell.caption}]({Path(os.path.relpath(path, page.parent)).as_posix()})")
        cell.output = "".join(f"\n{part}\n" for part in parts) + "\n"
    page.write_text("".join(map(str, cells)), encoding="utf-8")


def copy_to_readme(cells: list[Cell]) -> None:
    """The README's first command is the front page's."""
    output = next(cell.output for cell in cells if cell.output)
    readme = ROOT / "README.md"
    before, opening, rest = readme.read_text(encoding="utf-8").partition("<!-- printed -->\n")
    readme.write_text(before + opening + output + rest[rest.index("<!-- end printed -->") :], encoding="utf-8")


def run(page: Path, *, write: bool) -> None:
    cells = [cell for cell in read_cells(page) if cell.source]
    notebook = execute(cells)
    for cell, done in zip(cells, notebook.cells, strict=True):
        if "ConvergenceWarning" in str(done.get("outputs")):
            raise RuntimeError(f"A fit did not converge in:\n{cell.source}\n{done.outputs[0].text}")
    if not write:
        return
    write_page(page, cells, notebook)
    if page == DOCS / "index.md":
        copy_to_readme(cells)
    if page in TUTORIALS:
        notebook.cells = [cell for cell in notebook.cells if cell.source]
        nbformat.write(notebook, notebook_of(page))


def main() -> None:
    known = {page.stem: page for page in pages_with_output()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these, of: {', '.join(known)}")
    parser.add_argument("--check", "--quick", action="store_true", help="run the tutorials, and change no file")
    given = parser.parse_args()
    if unknown := set(given.names) - set(known):
        parser.error(f"There is no page {min(unknown)!r} with output. There are: {', '.join(known)}.")
    failed = []
    for page in [known[name] for name in given.names] or (TUTORIALS if given.check else known.values()):
        began = time.perf_counter()
        try:
            run(page, write=not given.check)
        except (CellExecutionError, DeadKernelError, RuntimeError) as error:
            print(f"{page.stem} failed:\n{error}", file=sys.stderr)
            failed.append(page.stem)
        print(f"{page.stem}: {time.perf_counter() - began:.0f} s", flush=True)
    if failed:
        raise SystemExit(f"These pages failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
