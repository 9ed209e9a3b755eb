"""The ways in which a run goes wrong."""


class Unable(Exception):
    """The test itself cannot go on, so it proves nothing."""


class Failure(Exception):
    """A command or a disk did not do what it should."""


class Loss(Failure):
    """The store answers, and something that it had acknowledged is no longer so."""
