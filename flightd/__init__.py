"""A daemon that lets a drone fly by what it sees."""

__version__ = "0.1.0"
