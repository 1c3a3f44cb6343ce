"""Apart from the readers of input, so that a command line can catch it without loading them."""


class InputError(Exception):
    """Something the user supplied is wrong. The message names the place, the cause and the likely fix."""
