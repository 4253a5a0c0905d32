"""Run the tutorials, and refresh the output and the figures that they show.

    python docs/scripts/walkthrough.py [PAGE ...]

Every `sh` block of a page is run. A comment before another block, or before an image, says what
that holds:

    <!-- show output from "Verdict" for 3 lines -->   of the last command; both limits are optional
    <!-- show campaign.toml from "[noise]" -->        of a file
    <!-- append to campaign.toml -->                  lines that the reader is told to add
    <!-- figure "Dose response" of report.html -->    a figure of a report
"""

import base64
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
PAGES = (DOCS / "tutorial.md", DOCS / "first-time-course.md")

_PART = re.compile(
    r"```sh\n(?P<commands>.*?)```"
    r"|<!-- (?P<order>(?:show|append) [^\n]*) -->\n```\w*\n(?P<block>.*?)```"
    r'|<!-- figure "(?P<title>[^"]*)" of (?P<report>\S+) -->\n!\[[^\]]*\]\((?P<image>[^)]*)\)',
    re.DOTALL,
)
_SHOW = re.compile(r'show (\S+)(?: from "([^"]*)")?(?: for (\d+) lines)?')
_WIDTH = 100


@dataclass
class Walkthrough:
    """A page, followed in a folder. ``blocks`` pairs each block as shown with what really came."""

    folder: Path
    output: str = ""
    blocks: list[tuple[str, str]] = field(default_factory=list)
    figures: dict[str, bytes] = field(default_factory=dict)

    def follow(self, text: str) -> str:
        """Do all that a page's text says, and give the text with the real output in it."""
        return _PART.sub(self._follow_part, text)

    def _follow_part(self, part: re.Match) -> str:
        if part["commands"]:
            for line in part["commands"].replace("\\\n", " ").splitlines():
                self._run(line)
        elif part["image"]:
            report = (self.folder / part["report"]).read_text("utf-8")
            tags = re.findall(r"<img [^>]*>", report)
            tag = next(tag for tag in tags if f'alt="{part["title"]}' in tag)
            self.figures[part["image"]] = base64.b64decode(re.search('base64,([^"]*)', tag)[1])
        elif part["order"].startswith("append to "):
            with (self.folder / part["order"].split()[-1]).open("a", encoding="utf-8") as file:
                file.write(f"\n{part['block']}")
        else:
            self.blocks.append((part["block"], real := self._excerpt(part["order"])))
            return f"{part[0][: part.start('block') - part.start()]}{real}```"
        return part[0]

    def _run(self, line: str) -> None:
        command, _, target = line.partition(" > ")
        program, *arguments = shlex.split(command)
        if program == "cd":
            self.folder /= arguments[0]
            return
        done = subprocess.run(
            [sys.executable, "-m", program, *arguments],
            cwd=self.folder,
            env=os.environ | {"COLUMNS": "80", "LOGNAME": "you"},
            capture_output=True,
            encoding="utf-8",
        )
        if done.returncode:
            raise RuntimeError(f"`{line}` failed:\n{done.stderr}")
        self.output = done.stdout
        if target:
            (self.folder / target).write_text(done.stdout, "utf-8")

    def _excerpt(self, order: str) -> str:
        source, start, count = _SHOW.fullmatch(order).groups()
        text = self.output if source == "output" else (self.folder / source).read_text("utf-8")
        if (start or "") not in text:
            raise RuntimeError(f"{start!r} is not in this text:\n{text}")
        lines = text[text.index(start or "") :].splitlines()[: int(count) if count else None]
        return "".join(f"{textwrap.fill(line.rstrip(), _WIDTH)}\n" for line in lines)


def refresh(page: Path) -> None:
    """Follow a page in an empty folder, and write what came of it into the page and its images."""
    with tempfile.TemporaryDirectory() as folder:
        walkthrough = Walkthrough(Path(folder))
        page.write_text(walkthrough.follow(page.read_text("utf-8")), "utf-8")
    for image, content in walkthrough.figures.items():
        (page.parent / image).write_bytes(content)


if __name__ == "__main__":
    for each in [*map(Path, sys.argv[1:])] or PAGES:
        refresh(each)
