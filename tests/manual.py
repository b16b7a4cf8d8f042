"""The examples of the manual, so that tests run what users read."""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def examples(page, language):
    """The page's code blocks in a language, in order."""
    return re.findall(rf"^```{language}\n(.*?)^```$", (DOCS / page).read_text(), re.M | re.S)


def example(page, language, holding):
    [block] = [block for block in examples(page, language) if holding in block]
    return block
