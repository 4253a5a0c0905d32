"""The base of every setting and record, and the error for what cannot be done on a plate."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, WrapValidator

from occamlab_protocols.messages import Message

# The type of a field that may hold a message. Pydantic would make a bare ``str`` of it.
Sentence = Annotated[
    str, WrapValidator(lambda text, check: text if isinstance(text, Message) else check(text))
]


class Value(BaseModel):
    """A value that is frozen, validated when it is built, and stored as JSON."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PlanError(ValueError):
    """A layout or plan is impossible. The message gives what was asked and what is there."""
