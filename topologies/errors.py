"""How a network fails to come up."""


class NetworkError(RuntimeError):
    """A namespace could not be made, or a command in one failed."""
