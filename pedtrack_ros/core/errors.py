"""The one error that users are meant to see."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and, if known, the cure."""


class SetupError(InputError):
    """The fault is not one message's own, so the next frame will fare no better."""
