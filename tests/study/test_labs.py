import json

import occamlab

LAB = "handler.driver = 'hand'\nreader.driver = 'folder'\nstocks.x.concentration = 200\n"
OPTIONS = {"truths": ["sloped"], "policies": ["equidistant"], "rounds": 1, "wells": 13}


def test_a_study_makes_a_persons_plates_unless_it_began_with_free_ones(lines, recorded):
    lab, folder = lines.with_name("lab.toml"), lines.with_name("study")
    lab.write_text(LAB, "utf-8")
    occamlab.run_study(lines, folder, runs=1, lab=lab, processes=1, **OPTIONS)
    plan = json.loads((folder / "plan.json").read_text("utf-8"))
    del plan["plate"]["series"], plan["lab"]
    (folder / "plan.json").write_text(json.dumps(plan), "utf-8")
    occamlab.run_study(lines, folder, runs=2, lab=lab, processes=1, **OPTIONS)
    # Of 34 wells, a multichannel pipette fills four whole columns.
    assert [run["rounds"][0]["wells"] for run in recorded(folder).values()] == [32, 34]
