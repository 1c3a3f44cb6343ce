"""What all who run users' models through OpenCV share."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import cv2


@contextmanager
def opencv_errors() -> Iterator[None]:
    """OpenCV's complaint as one `ValueError`, in place of its pages on stderr."""
    level = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        yield
    except (cv2.error, UnicodeDecodeError) as error:
        cause = re.sub(r"[\s>]+", " ", str(getattr(error, "err", "a name in it is not text"))).strip()[:200]
        raise ValueError(
            f"OpenCV cannot run it ({cause}). Expected one undamaged file, with its weights inside, "
            "in 32-bit floats, and only standard operators"
        ) from error
    finally:
        cv2.utils.logging.setLogLevel(level)
