"""Messages as the page shows them. Its readers have no terminal, so actions name its controls."""

from occamlab_protocols.messages import Action, spans_of


def for_page(message: str) -> str:
    """Word a message's actions for the page, and leave the rest as it was written."""
    parts, done = list[str](), 0
    for start, stop, name in spans_of(message):
        # A record may name an action that has since left the catalogue.
        if name in Action.__members__:
            parts += message[done:start], Action[name].page
            done = stop
    return "".join([*parts, message[done:]])
