"""Finds objects by class, with a detector that the user brings as an ONNX file."""

from vision._objects.finder import Found, ObjectFinder
from vision._objects.settings import DetectorSettings

__all__ = ["DetectorSettings", "Found", "ObjectFinder"]
