"""The manual's page on time courses does what it says."""

import re
import shlex
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "first-time-course.md"


def test_the_commands_go_from_a_kinetic_export_to_the_verdict(occamlab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PAGE.read_text("utf-8")
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).replace("\\\n", " ")
    for line in script.splitlines():
        command, _, target = line.partition(" > ")
        done = occamlab(*shlex.split(command)[1:])
        assert done.code == 0, done.stderr
        if target:
            Path(target).write_text(done.stdout, "utf-8")
    (promised,) = re.findall(r"    (Verdict: .*) \.\.\.", text)
    assert promised in " ".join(done.stdout.split())
    assert "Time courses of bound" in Path("course/report.html").read_text("utf-8")
