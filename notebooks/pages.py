"""A page of the manual as cells of text and code, and the places where the code's output stands.

Output follows its code block, between `<!-- output -->` and `<!-- end output -->`. A block that draws has
`<!-- output: what the picture shows -->`.
"""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))
CODE = re.compile(
    r"^```(?P<language>python|sh)\n(?P<source>(?:(?!^```).)*)^```\n"
    r"(?:\n<!-- output(?:: (?P<caption>[^\n]*?))? -->\n(?P<output>.*?)<!-- end output -->\n)?",
    re.MULTILINE | re.DOTALL,
)


@dataclass
class Cell:
    language: str  # "markdown", "python" or "sh"
    source: str
    output: str | None = None  # None where the page shows none
    caption: str | None = None

    @property
    def runs(self) -> bool:
        """A shell block that shows no output may need a network or the reader's own files."""
        return self.language == "python" or self.output is not None

    def __str__(self) -> str:
        if self.language == "markdown":
            return self.source
        code = f"```{self.language}\n{self.source}```\n"
        if self.output is None:
            return code
        opening = f"output: {self.caption}" if self.caption else "output"
        return f"{code}\n<!-- {opening} -->\n{self.output}<!-- end output -->\n"


def read_cells(page: Path) -> list[Cell]:
    text = page.read_text(encoding="utf-8")
    cells, done = [], 0
    for found in CODE.finditer(text):
        cells += [Cell("markdown", text[done : found.start()]), Cell(**found.groupdict())]
        done = found.end()
    return [*cells, Cell("markdown", text[done:])]


def pages_with_output() -> list[Path]:
    return [page for page in sorted(DOCS.rglob("*.md")) if any(cell.output is not None for cell in read_cells(page))]


def notebook_of(tutorial: Path) -> Path:
    return ROOT / "notebooks" / f"{tutorial.stem}.ipynb"


def notebook_source(cell: Cell) -> str:
    """Links are made to work from notebooks/."""
    if cell.language == "markdown":
        text = re.sub(r"\]\((\w+)\.md\)", r"](\1.ipynb)", cell.source)
        return text.replace("](../", "](../docs/").strip()
    return f"%%bash -e\n{cell.source}".strip() if cell.language == "sh" else cell.source.strip()
