"""The errors that bad input and faulty user code raise. Their messages are fit to show."""

_LONGEST_SHOWN = 300  # letters of a value in a message


def brief(value: object) -> str:
    """Return the value as Python writes it, cut short if that would fill the screen."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to write an integer of thousands of digits
        return "a huge number"
    return (
        text if len(text) <= _LONGEST_SHOWN else f"{text[: _LONGEST_SHOWN - 40]} ... {text[-30:]}"
    )


class InvalidInput(ValueError):
    """Input that cannot be used. The message says why and is fit to show to the user."""


class InvalidValue(InvalidInput):
    """One key has a value outside what it allows."""

    def __init__(self, key: str, value: object, allowed: str) -> None:
        super().__init__(key, value, allowed)
        self.key, self.value, self.allowed = key, value, allowed

    def __str__(self) -> str:
        shown = "null" if self.value is None else brief(self.value)
        return f"{self.key}={shown} is not allowed: it must be {self.allowed}."

    def under(self, group: str) -> "InvalidValue":
        return InvalidValue(f"{group}.{self.key}", self.value, self.allowed)


class Unsupported(InvalidInput):
    """Each part is valid, but together they break an assumption."""


class CodeError(Unsupported):
    """The user's own code failed, or gave what it must not. The message names its class."""


def raised(culprit: str, error: BaseException) -> CodeError:
    said = " ".join(str(error).split())
    return CodeError(f"{culprit} raised {type(error).__name__}" + (f": {said}" if said else "."))
