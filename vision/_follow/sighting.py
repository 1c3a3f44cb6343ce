"""What a follower is told, and what it answers."""

from dataclasses import dataclass

from vision._follow.boxes import Box


@dataclass(frozen=True, slots=True)
class Expected:
    """Where the caller predicts the subject. Nothing whose centre is beyond the radius is taken for it."""

    centre_px: tuple[float, float]
    radius_px: float
    size_px: tuple[float, float] | None = None  # width and height; used only to find a lost subject again


@dataclass(frozen=True, slots=True)
class Rival:
    """Something else that looks like the subject."""

    box: Box
    likeness: float


@dataclass(frozen=True, slots=True)
class Sighting:
    box: Box | None  # None while the subject is lost
    likeness: float  # 0 to 1, to the subject as picked and learnt; 0 while it is lost
    rivals: tuple[Rival, ...] = ()  # the most like first
    doubtful: bool = False  # the box is on something half hidden, or where a look-alike should be too
