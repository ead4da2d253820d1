"""How a tc policy fails."""


class TcError(RuntimeError):
    """The kernel lacks something, refused a step, or holds another tree than was asked for."""

    def __init__(self, message: str, errno: int | None = None) -> None:
        super().__init__(message)
        self.errno = errno
