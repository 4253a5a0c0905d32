import ast
import pickle
import re
import sqlite3
from contextlib import closing
from html import unescape
from pathlib import Path

import occamlab
import occamlab_drivers
import occamlab_protocols
from occamlab.errors import InputError, Problem
from occamlab.review.wording import for_page
from occamlab.rounds import actions
from occamlab_protocols.messages import Action, Message, compose
from tests.review.samples import BY_HAND, awaiting_export, get, post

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


def test_a_message_that_can_reach_the_page_names_commands_only_as_actions():
    found = [m for path in REACH_THE_PAGE if path.name not in ONLY_FOR_READ for m in messages(path)]
    # Only `run` is given a folder or data, and the rest are arguments for an action.
    elsewhere = re.compile(r"--dir|--data|^shift X|^ --(flip|read)")
    assert len(found) > 1000
    assert [m for m in found if COMMAND.search(m) and not elsewhere.search(m)] == []
    assert [action for action in Action if re.search("`|--|{", action.page)] == []


def test_actions_are_reworded_after_a_pickle_and_the_same_words_from_a_user_are_not():
    problems = [
        Problem(f"row {row}", compose(f"{cell!r} is no time; give ", Action.INTERVAL))
        for row, cell in enumerate(["--interval", "`amend` {0}"], 2)
    ]
    error = pickle.loads(pickle.dumps(InputError("--sheet.csv", problems)))
    said = (
        "2 problems in --sheet.csv:\n"
        "  - row 2: '--interval' is no time; give %s\n"
        "    and 1 more like it:\n"
        "      row 3: '`amend` {0}' is no time"
    )
    assert str(error) == said % "--interval"
    assert for_page(pickle.loads(pickle.dumps(str(error)))) == said % "“Interval”"


def test_an_action_that_is_no_longer_known_is_shown_as_it_was_written():
    assert for_page(Message("Use `old-command`.", [(4, 17, "GONE")])) == "Use `old-command`."


def test_the_page_names_its_controls_and_everything_else_the_commands(rig, serve):
    bench = rig(BY_HAND).submit()
    export, site = awaiting_export(bench), serve(bench.folder)

    def shown():
        pages = [("/", {}), ("/campaign", {"name": "one"}), ("/plate", {"name": "one-r1"})]
        return unescape("".join(get(site, path, **query).text for path, query in pages))

    def upload(text, **options):
        asked = {"by": "tester", "filename": "read.csv", "plate": "one-r1", **options}
        return post(site, "/api/ingest", params=asked, content=text).json()

    assert "or upload it. This task" in shown()
    (task,) = get(site, "/api/overview").json()["tasks"]
    assert "or give the file to `ingest`. This task" in task["instructions"]

    refused = upload("Well\tRLU\nA1\t1,234\nA2\t12,345\nA3\t567\n")
    assert "with --decimal" in refused["detail"]
    assert "with “Decimal mark”" in refused["page"]["detail"]

    taken = upload(export.replace(",0.", ",-0.", 1))
    assert "`ingest` the raw values" in taken["message"]
    assert "upload the raw values" in taken["page"]["message"]
    bench.run()
    assert "upload the raw values" in shown() and not COMMAND.search(shown())
    bench.answer("keep")
    assert "`ingest` the raw values" in bench.run().report().plates[0].flags[0]
    assert not COMMAND.search(shown())

    reason = "see `status --plate one-r1`; give --reason"
    actions.exclude(bench.store, "one-r1", [], reason, "tester")
    assert f"one-r1 is excluded: {reason}" in shown()
    with closing(sqlite3.connect(bench.store.path)) as database:
        stored = [message for (message,) in database.execute("SELECT message FROM event")]
    assert f"Task {task['id']} waits. {task['instructions']}" in stored
