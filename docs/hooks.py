"""For mkdocs."""

import re


def on_page_content(html: str, **_: object) -> str:
    """GitHub needs a backslash before a bar in a table, even in code. Python-Markdown would show it."""
    return re.sub(r"<table>.*?</table>", lambda table: table[0].replace("\\|", "|"), html, flags=re.DOTALL)
