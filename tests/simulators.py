"""Campaigns whose models are Python files, written to a test's folder."""

from textwrap import dedent

from occamlab.campaign.campaign_file import load_campaign

HEAD = """
name = "boxes"
engine = "neural"
factors.x.range = [0, 2]
neural = { simulations = 600, networks = 3, refinements = 2 }
"""
LINE = """
noise = { kind = "normal", sigma = 0.1 }
[models.line]
simulator = "line.py:simulate"
priors = { a = "normal(0, 1)", b = "normal(0, 1)" }
"""


def write_simulator(folder, body, name="line.py"):
    lines = "".join(f"    {line}\n" for line in dedent(body).strip().splitlines())
    header = "import os, time\nimport numpy as np\ndef simulate(c, p, rng):\n"
    (folder / name).write_text(header + lines, encoding="utf-8")


def black_box(folder, body, models=LINE, head=HEAD):
    write_simulator(folder, body)
    (folder / "campaign.toml").write_text(head + models, encoding="utf-8")
    return load_campaign(folder / "campaign.toml")
