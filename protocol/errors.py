"""The three ways in which things go wrong: the user's input, the run, and a peer."""


class InputError(ValueError):
    """The user asked for something impossible. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A well-formed run could not go on."""


class NoRoomError(RunError):
    """The base station has refused a UE for a reason that may pass, such as a full cell."""


class PeerError(Exception):
    """A peer broke the protocol. Its message is counted and dropped."""

    def __init__(self, kind: str) -> None:
        super().__init__(kind)
        self.kind = kind
