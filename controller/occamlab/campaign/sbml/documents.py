"""From text to a libSBML document that holds only what Occamlab supports.

Nothing that a model names is ever opened: XML entities, Antimony's imports and the external models
of SBML's comp package are refused before a library could follow them.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from functools import lru_cache
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import libsbml
from defusedxml import DefusedXmlException, ElementTree

# libSBML recurses over both, and a stack overflow there would end the process.
_MAX_DEPTH, _MAX_OPERANDS = 300, 5000
_ANTIMONY_TIMEOUT_S = 60
_PACKAGE = re.compile(r"\{http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+\}(\w+)")
# These packages only describe how to draw or group a model.
_HARMLESS_PACKAGES = ("layout", "render", "groups")
# Antimony keeps global state and can crash on bad text, so it runs in a process of its own.
_CONVERTER = """
import sys, antimony
loaded = antimony.loadAntimonyString(sys.stdin.read()) >= 0
text = antimony.getSBMLString(antimony.getMainModuleName()) if loaded else None
print(text or antimony.getLastError())
sys.exit(0 if text else 2)
"""


def read_document(text: str) -> Any:
    """The libSBML document of SBML or Antimony text. Raises ValueError, with the cause."""
    if not text.strip():
        raise ValueError("the model is empty")
    if not text.lstrip().startswith("<"):
        text = _from_antimony(text)
    # The text is decoded already, so the encoding that it declares is no longer true.
    body = re.sub(r"\A(\s*)<\?xml\s[^>]*>", r"\1", text)
    _check_xml(body)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
    for error in map(document.getError, range(document.getNumErrors())):
        about_prose = re.search("notes|annotation", error.getShortMessage(), re.IGNORECASE)
        harmless = about_prose or error.getPackage() in _HARMLESS_PACKAGES
        if (error.isError() or error.isFatal()) and not harmless:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            raise ValueError(
                f"line {error.getLine()} is not valid SBML: {error.getShortMessage()}. {detail}"
            )
    if document.getModel() is None:
        raise ValueError("the SBML holds no model")
    if features := list(dict.fromkeys(_unsupported(document.getModel()))):
        raise unsupported(", ".join(features))
    return document


def unsupported(feature: str) -> ValueError:
    """The error for a feature of SBML that Occamlab cannot simulate."""
    return ValueError(
        f"the model uses {feature}, which Occamlab does not support; write it with reactions, "
        "assignment rules and rate rules, or wrap another tool in a `simulator`"
    )


@lru_cache(maxsize=32)
def _from_antimony(text: str) -> str:
    if re.search(r'(^|;)\s*import\s*"', text, re.IGNORECASE | re.MULTILINE):
        raise ValueError("the model uses `import`, and no other file is read; paste its text in")
    # However else it is written, the parser never sees the word.
    text = re.sub(
        r"(?i)[a-z_]\w*", lambda m: m[0] + "_" * (m[0].lower() == "import"), text, flags=re.A
    )
    if "\0" in text:
        raise ValueError("the file is not text; give an SBML or Antimony file")
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-X", "utf8", "-c", _CONVERTER],
            input=f"{text}\n".encode(),
            capture_output=True,
            timeout=_ANTIMONY_TIMEOUT_S,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(
            f"Antimony did not read the model within {_ANTIMONY_TIMEOUT_S} s"
        ) from None
    said = done.stdout.decode(errors="replace").strip()
    if done.returncode:
        raise ValueError(f"not valid Antimony: {' '.join(said.split())[:400] or 'it crashed'}")
    return said


def _check_xml(text: str) -> None:
    try:
        root = ElementTree.fromstring(text, forbid_dtd=True)
    except ParseError as error:
        raise ValueError(f"not well-formed XML: {error}") from None
    except DefusedXmlException:
        raise ValueError(
            "the XML has a DOCTYPE or entities, which SBML does not; remove them"
        ) from None
    if not root.tag.endswith("}sbml"):
        raise ValueError("the XML is not SBML; export the model as SBML")
    waiting: list[tuple[Element, int, bool]] = [(child, 1, False) for child in root]
    while waiting:
        element, depth, is_prose = waiting.pop()
        if depth > _MAX_DEPTH:
            raise ValueError(f"the XML is nested more than {_MAX_DEPTH} deep")
        if element.tag.endswith("}apply") and len(element) > _MAX_OPERANDS:
            raise ValueError(f"a formula has more than {_MAX_OPERANDS:,} operands; split it")
        for name in () if is_prose else (element.tag, *element.attrib):
            if (match := _PACKAGE.fullmatch(name)) and match[1] not in _HARMLESS_PACKAGES:
                raise unsupported(f"the SBML package {match[1]} ({match[2]})")
        is_prose = is_prose or element.tag.endswith(("}notes", "}annotation"))
        waiting.extend((child, depth + 1, is_prose) for child in element)


def _unsupported(model: Any) -> Iterator[str]:
    for event in model.getListOfEvents():
        yield f"an event ({event.getId()})" if event.isSetId() else "an event"
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        yield "an algebraic rule"
    if model.getNumConstraints():
        yield "a constraint"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"a fast reaction ({reaction.getId()})"
        if not reaction.isSetKineticLaw() or not reaction.getKineticLaw().isSetMath():
            yield f"a reaction without a kinetic law ({reaction.getId()})"
