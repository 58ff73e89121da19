"""What the README and the manual tell a reader to type."""

import re
import shlex

from tests.harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    """The words after `acqd` of each such line, and the file that its output goes to, if any."""
    found = []
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["acqd"]:
            redirected = ">" in words
            found.append((words[1:-2], words[-1]) if redirected else (words[1:], None))
    return found
