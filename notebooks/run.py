"""Execute the notebooks and keep their outputs: `python -m notebooks.run`."""

import argparse
import base64
import io
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from PIL import Image
from traitlets.config import Config

FOLDER = Path(__file__).resolve().parent
# Each notebook's first code cell defines `sampler`. One of these is run after it.
FULL = "import warnings\nwarnings.simplefilter('error', bp.ConvergenceWarning)"
QUICK = (
    "import warnings\nwarnings.simplefilter('ignore', bp.ConvergenceWarning)\n"
    "sampler |= {'chains': 2, 'tune': 150, 'draws': 150, 'target_accept': 0.8}"
)
WHERE_WARNED = re.compile(r"^\S+\.py:\d+: (\w+: .*\n)(  .*\n)?", re.MULTILINE)


def execute(path: Path, quick: bool) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    after = 1 + next(at for at, cell in enumerate(notebook.cells) if cell.cell_type == "code")
    notebook.cells.insert(after, nbformat.v4.new_code_cell(QUICK if quick else FULL))
    environment = dict(os.environ)
    if data := environment.get("BAYES_PANELS_DATA"):
        environment["BAYES_PANELS_DATA"] = str(Path(data).expanduser().absolute())
    with tempfile.TemporaryDirectory() as folder:
        # Sockets in a private folder, where the system has them, instead of TCP ports.
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            notebook, record_timing=False, coalesce_streams=True, config=Config(KernelManager=sockets)
        )
        client.execute(cwd=folder, env=environment)
    del notebook.cells[after]
    return notebook


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Leave no path of this machine, and keep the file small."""
    for count, cell in enumerate((cell for cell in notebook.cells if cell.cell_type == "code"), 1):
        cell.execution_count = count
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
            if output.output_type == "stream":
                output.text = WHERE_WARNED.sub(r"\1", output.text)
            elif "image/png" in output.data:
                picture, packed = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"]))), io.BytesIO()
                picture.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(packed, "png", optimize=True)
                output.data["image/png"] = base64.b64encode(packed.getvalue()).decode()


def main() -> None:
    known = {path.stem: path for path in sorted(FOLDER.glob("*.ipynb"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these, of: {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="at reduced draws, and changing no file")
    given, failed = parser.parse_args(), []
    if unknown := set(given.names) - set(known):
        parser.error(f"There is no notebook {min(unknown)!r}. There are: {', '.join(known)}.")
    for name in given.names or known:
        began = time.perf_counter()
        try:
            notebook = execute(known[name], given.quick)
        except (CellExecutionError, DeadKernelError) as error:
            print(f"{name} failed:\n{error}", file=sys.stderr)
            failed.append(name)
            continue
        tidy(notebook)
        if not given.quick:
            nbformat.write(notebook, known[name])
        print(f"{name}: {time.perf_counter() - began:.0f} s", flush=True)
    if failed:
        raise SystemExit(f"These notebooks failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
