"""The errors that users are meant to see."""


class PetError(Exception):
    """A problem the user can mend. The message names the cause and the remedy."""


class ResumeMismatch(PetError):
    """A dataset or checkpoint is whole, but of another animal or other settings."""
