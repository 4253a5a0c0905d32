"""The optional installs, and the message for one that is missing."""

from importlib.util import find_spec

from occamlab.errors import OccamlabError

_MODULES = {
    "sbi": ("sbi", "torch", "jax", "distrax", "optax"),
    "sbml": ("libsbml", "antimony"),
    "cluster": ("distributed",),
    "pandas": ("pandas",),
    "arviz": ("arviz",),
}


def require(extra: str, purpose: str) -> None:
    """Raise an error that says how to install ``extra``, unless it is installed already."""
    if not all(map(find_spec, _MODULES[extra])):
        raise OccamlabError(
            f'{purpose} needs the `{extra}` extra; install it with: pip install "occamlab[{extra}]"'
        )
