import numpy as np

from occamlab.results.simulation import simulate


def listed(text):
    return text.replace(",", " ").split()


def worst_error(folder, case):
    """The largest error as a share of the case's own tolerance."""
    lines = (folder / f"{case}-settings.txt").read_text(encoding="utf-8").splitlines()
    settings = {key: value for key, _, value in (line.partition(":") for line in lines)}
    expected = np.loadtxt(folder / f"{case}-results.csv", delimiter=",", skiprows=1)
    variables, amounts = listed(settings["variables"]), listed(settings["amount"])
    found = {}
    for as_amounts in {name in amounts for name in variables}:
        names = [name for name in variables if (name in amounts) == as_amounts]
        result = simulate(
            folder / f"{case}-sbml-l3v2.xml",
            until=float(settings["duration"]),
            steps=int(settings["steps"]),
            amounts=as_amounts,
            variables=names,
        )
        found |= dict(zip(result.columns, np.array(result.rows, dtype=float).T, strict=True))
    table = np.column_stack([found[name] for name in ("time", *variables)])
    allowed = float(settings["absolute"]) + float(settings["relative"]) * np.abs(expected)
    return np.max(np.abs(table - expected) / allowed)


def test_every_case_of_the_sbml_test_suite_is_within_its_tolerance(shared):
    folder = shared / "sbml"
    errors = {path.name[:5]: worst_error(folder, path.name[:5]) for path in folder.glob("*.xml")}
    assert len(errors) == 100
    assert {case: error for case, error in errors.items() if not error <= 1} == {}
