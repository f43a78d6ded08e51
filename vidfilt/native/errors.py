"""The two exceptions that the lowest layer raises. `core.errors` builds on them."""


class VidfiltError(Exception):
    """A job failed. The message is complete without a traceback."""


class Cancelled(BaseException):
    """Unwinds a job's threads once the job has ended elsewhere. No stage should catch it."""
