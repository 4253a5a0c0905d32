"""The loop with real inference and design, for the verdicts that the demo does not reach."""

import occamlab

CAMPAIGN = """
name = "twins"
factors.L.range = [0.1, 100]
noise = { kind = "lognormal", sigma = 0.1, background = 0.05, plate_sd = 0.1 }
design.wells = 8
models.affinity = { signal = "K * L / (1 + K * L)", priors.K = "loguniform(0.01, 100)" }
models.half = { signal = "L / (H + L)", priors.H = "loguniform(0.01, 100)" }
"""
LAB = "stocks.L.concentration = 1000\nsimulation.parameters.affinity.K = 0.3"


def test_one_model_under_two_names_is_indistinguishable_after_one_plate(tmp_path):
    (tmp_path / "campaign.toml").write_text(CAMPAIGN, encoding="utf-8")
    (tmp_path / "lab.toml").write_text(LAB, encoding="utf-8")
    report = occamlab.run(tmp_path / "campaign.toml", tmp_path / "lab.toml", tmp_path / "record")
    assert (report.verdict, len(report.rounds)) == ("indistinguishable", 1)
    assert "No feasible plate would help" in report.reason
