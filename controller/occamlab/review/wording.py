"""Messages as the page shows them. Its readers have no terminal, so commands become its controls.

The record keeps each message once, in the terminal's words, and the page rewords it on the way out.
"""

import re

_FIELDS = {
    "block": "Plate in the file",
    "plate": "Is our plate",
    "channel": "Channel",
    "readout": "Channel of",
    "first-read": "First read",
    "interval": "Interval",
    "time-unit": "Unit of times",
    "decimal": "Decimal mark",
    "sheet": "Sheet",
    "column": "Your own column headers",
}
_PHRASES = {
    r"([.] )`status --plate [^`]+`": r"\1The plate's page",
    r"`status --plate [^`]+`": "the plate's page",
    r"`status` lists": "the campaign's page lists",
    r", (as in `confirm|and so does `correct) [^`]+`": "",
    r"`correct restore` it first": "undo that first",
    r"`correct restore[^`]*` undoes th(is|at)": "“Undo the discarding” on its page takes that back",
    r"`correct swap [^`]+`": "“Swap their readings” on the plate's page",
    r"`correct stock`": "“State the stock” on its page",
    r"`exclude [^`]+ --undo`": "“Put the whole plate back” on its page",
    r"`resume` goes": "“Resume” goes",
    r"start `run` or `daemon`": "have Occamlab started",
    r"give the file to `ingest`": "upload it",
    r"`ingest --replace` or": "replace or",
    r"`ingest( --replace)?`": "upload",
    r"with --replace and --reason": "with the plate chosen under “In place of the readings of”",
    r"with --replace and": "in place of its readings, with",
    r"`(amend|exclude|export)`": r"\1",
    r"add --insist": "tick “Insist”",
    r"; give --reason": "",
    r"give --cell-line": "choose its cell line",
    r"with --concentration or --lot": "in its concentration or its lot",
    r"with --down or --right": "in rows or columns",
    r"--readout \S+=CHANNEL": "the “Channel of” fields",
}
_COMPILED = [(re.compile(pattern), words) for pattern, words in _PHRASES.items()]
_OPTION = re.compile(rf"(?<![\w-])--({'|'.join(_FIELDS)})(?![\w-])")
_ANSWER = re.compile(r"`(correct|skip|finish|rewrite|old|new)`")


def for_page(message: str) -> str:
    """Put the page's own controls in place of the commands and options that a message names."""
    if "`" not in message and "--" not in message:
        return message
    for pattern, words in _COMPILED:
        message = pattern.sub(words, message)
    message = _OPTION.sub(lambda match: f"“{_FIELDS[match[1]]}”", message)
    return _ANSWER.sub(lambda match: f"“{match[1].capitalize()}”", message)
