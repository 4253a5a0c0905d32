import ast
import re
from pathlib import Path

import occamlab
import occamlab_drivers
import occamlab_protocols
from occamlab.review.wording import for_page

SOURCE, DRIVERS = Path(occamlab.__file__).parent, Path(occamlab_drivers.__file__).parent
PROTOCOLS = Path(occamlab_protocols.__file__).parent
REACH_THE_PAGE = [
    *(
        p
        for name in ("rounds", "verdict", "campaign", "data")
        for p in (SOURCE / name).rglob("*.py")
    ),
    *(SOURCE / name for name in ("store/queries.py", "bench/schedule.py")),
    *(DRIVERS / "exports").glob("*.py"),
    *(PROTOCOLS / "spreadsheets").glob("*.py"),
    PROTOCOLS / "well_values.py",
]
ONLY_FOR_READ = {"plate_maps.py", "map_grids.py", "blocks.py"}
COMMANDS = "run|daemon|status|ingest|exclude|amend|resume|correct|confirm|export|analyze|occamlab"
COMMAND = re.compile(rf"`({COMMANDS})[ `]|(?<![\w-])--[a-z]")


def messages(path):
    """Each text in a module but the docstrings, with X for whatever is filled into it."""
    tree = ast.parse(path.read_text("utf-8"))
    skipped = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            skipped.update(map(id, node.values))
            yield "".join(p.value if isinstance(p, ast.Constant) else "X" for p in node.values)
        elif isinstance(node, ast.Constant) and id(node) not in skipped:
            yield str(node.value)


def test_no_message_that_can_reach_the_page_names_a_command_there():
    found = [m for path in REACH_THE_PAGE if path.name not in ONLY_FOR_READ for m in messages(path)]
    named = [message for message in found if COMMAND.search(message)]
    assert len(named) > 40
    # Only `run` is given a folder or data, and the rest are pieces of a command that is left out.
    elsewhere = re.compile(r"--dir|--data|^shift X|^ --(flip|read)")
    assert [m for m in named if COMMAND.search(for_page(m)) and not elsewhere.search(m)] == []


def test_a_command_becomes_the_control_that_does_the_same():
    said = "Set aside: p-r1 was discarded; `correct restore` undoes that. Its lot--plate 3 stays."
    assert for_page(said) == (
        "Set aside: p-r1 was discarded; “Undo the discarding” on its page takes that back. "
        "Its lot--plate 3 stays."
    )
