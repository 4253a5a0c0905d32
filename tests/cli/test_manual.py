"""The manual does what it says, and keeps in step with the code."""

import re
from pathlib import Path

import pytest

from docs.scripts import reference, walkthrough

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[+-]\d+)?")


def words_and_numbers(text):
    """Split output from its layout and from its Monte Carlo errors."""
    text = re.sub(r"± [\d.]+|─+", "", text)
    numbers = [float(number.replace(",", "")) for number in NUMBER.findall(text)]
    return NUMBER.sub("#", text).split(), numbers


def agree(shown, real):
    """Tell whether two outputs differ by no more than another seed would make them."""
    (words, numbers), (real_words, real_numbers) = map(words_and_numbers, (shown, real))
    # The negative numbers are log evidences, whose error does not grow with their size.
    return words == real_words and all(
        abs(a - b) <= (0.5 if a < 0 else 0.02 + 0.4 * max(a, b))
        for a, b in zip(numbers, real_numbers, strict=True)
    )


def test_only_monte_carlo_digits_may_differ():
    shown = "first  -399.51 ± 0.023  9.30e+12  pass"
    assert agree(shown, "first -399.40 ± 0.1\n1.04e+13 pass")
    for old, new in [("-399", "-398"), ("e+12", "e+11"), ("pass", "FAIL")]:
        assert not agree(shown, shown.replace(old, new))


@pytest.mark.parametrize("page", walkthrough.PAGES, ids=lambda page: page.stem)
def test_a_tutorials_commands_print_what_it_shows(page, tmp_path):
    followed = walkthrough.Walkthrough(tmp_path)
    followed.follow(page.read_text("utf-8"))
    for shown, real in followed.blocks:
        assert agree(shown, real), f"run docs/scripts/walkthrough.py, and read the page:\n{real}"
    # The prose around the output says so, and refreshing the page must not hide a change.
    assert any(real.startswith("Verdict: decided.") for _, real in followed.blocks)
    assert followed.figures


def test_the_reference_is_what_the_help_and_the_docstrings_say():
    assert reference.PAGE.read_text("utf-8") == reference.reference(), (
        "run `python docs/scripts/reference.py`"
    )


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.md")), ids=lambda page: page.stem)
def test_each_page_is_in_the_readme_and_names_only_real_commands_and_options(page):
    assert f"](docs/{page.name}) |" in (ROOT / "README.md").read_text("utf-8")
    commands = dict(reference.commands())
    text = page.read_text("utf-8").replace("\\\n", " ")
    for line in re.findall(r"(?m)(?:^|`|\$ )(occamlab [a-z][^`#\n]*)", text):
        name = next((name for name in commands if f"{line} ".startswith(f"{name} ")), None)
        assert name, line
        flags = {
            flag
            for option in commands[name].params
            for flag in (*option.opts, *option.secondary_opts)
        }
        assert set(re.findall(r"--[a-z-]+", line)) <= flags | {"--help"}, line


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "python.md").read_text("utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert names["findings"].best_model == "competitive"
    assert names["next_plate"]["value"].isna().all()
