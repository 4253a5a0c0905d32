"""What the bodies of requests and answers have in common."""

from typing import Annotated, Literal

from pydantic import StringConstraints, computed_field

from occamlab.review.wording import for_page
from occamlab_protocols.values import Sentence, Value

Person = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100)]
Note = Annotated[str, StringConstraints(strip_whitespace=True, max_length=2000)]
Name = Annotated[str, StringConstraints(min_length=1, max_length=1000)]
Decimal = Literal[".", ","] | None


class Signed(Value):
    """An action. ``by`` is who takes it, for the log."""

    by: Person


class Worded(Value):
    """An answer with a ``message`` or ``notes``, which are in the terminal's wording."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def page(self) -> dict[str, str | list[str]]:
        """The same fields as the page words them."""
        return {
            name: for_page(value) if name == "message" else [*map(for_page, value)]
            for name, value in self
            if name in ("message", "notes")
        }


class Done(Worded):
    """What an action did, in sentences."""

    message: Sentence
