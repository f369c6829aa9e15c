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
    """The error for a bad argument to a component or an `Allocator`.

    It is a `ValueError`. Its message names the key, the value and what is allowed.

    Examples
    --------
    >>> try:
    ...     fucb.policies.FUCB(beta=1)
    ... except fucb.InvalidInput as error:
    ...     print(error)
    beta=1 is not allowed: it must be a number above 2.
    """


class InvalidValue(InvalidInput):
    """One key has a value outside what it allows."""

    def __init__(self, key: str, value: object, allowed: str) -> None:
        super().__init__(key, value, allowed)
        self.key, self.value, self.allowed = key, value, allowed

    def __str__(self) -> str:
        shown = "null" if self.value is None else brief(self.value)
        return f"{self.key}={shown} is not allowed: it must be {self.allowed}."

    def under(self, group: str) -> "InvalidValue":
        """Return the same error for the key as a config has it, such as `policy.beta`."""
        return InvalidValue(f"{group}.{self.key}", self.value, self.allowed)


class Unsupported(InvalidInput):
    """Each part is valid, but together they break an assumption."""


class CodeError(Unsupported):
    """The error for a class of the user's own that fails, or returns what it must not.

    It is an `InvalidInput`, and its message names the class.

    Examples
    --------
    >>> class Empty(fucb.functionals.SumFunctional):
    ...     pass
    >>> try:
    ...     Empty()([1, 2])
    ... except fucb.CodeError as error:
    ...     print(error)
    Empty must define `terms`.
    """


def raised(culprit: str, error: BaseException) -> CodeError:
    """Return an error that says which of the user's code raised what."""
    said = " ".join(str(error).split())
    return CodeError(f"{culprit} raised {type(error).__name__}" + (f": {said}" if said else "."))
