"""The example campaigns that ship with the package."""

from pathlib import Path

from occamlab.errors import OccamlabError


def _root() -> Path:
    # A checkout's own config/ comes first: an editable install holds a stale copy.
    package = Path(__file__).resolve().parents[1]
    in_checkout = package.parent.name == "controller"
    return (package.parents[1] if in_checkout else package) / "config"


def example_names() -> list[str]:
    """The names of the examples that come with the package, in alphabetical order."""
    return sorted(path.parent.name for path in _root().glob("*/campaign.toml"))


def example_folder(name: str) -> Path:
    """The folder with an example's campaign.toml and lab.toml."""
    if name not in example_names():
        raise OccamlabError(f"there is no example {name!r}; choose {', '.join(example_names())}")
    return _root() / name
