"""What the bodies of requests and answers have in common."""

from typing import Annotated, Literal

from pydantic import AfterValidator, StringConstraints

from occamlab.review.wording import for_page
from occamlab_protocols.values import Value

Person = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100)]
Note = Annotated[str, StringConstraints(strip_whitespace=True, max_length=2000)]
Name = Annotated[str, StringConstraints(min_length=1, max_length=1000)]
Sentence = Annotated[str, AfterValidator(for_page)]
Decimal = Literal[".", ","] | None


class Signed(Value):
    """An action. ``by`` is who takes it, for the log."""

    by: Person


class Done(Value):
    """What an action did, in sentences."""

    message: Sentence
