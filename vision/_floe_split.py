"""Splits ice into floes: cuts it at every neck, then mends the cuts that do not look like contacts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vision._floe_basin_kernel import (
    AREA,
    CONTACT_COLUMNS,
    FIRST,
    HEIGHT,
    LENGTH,
    NECK,
    RADIUS,
    REGION_COLUMNS,
    SEAM,
    SECOND,
    climb,
    measure_basins,
    regroup,
)
from vision._floe_kernel import Field, Labels, Table

_Indices = NDArray[np.intp]

_CONTACTS_PER_BASIN = 4  # a flat map has under three
_MOST_ROUNDS = 12
_WIDE_NECK, _NECK_SLACK_PX = 0.95, 0.9  # the slack is for the steps in a distance measured on pixels
_WAIST, _MOST_OTHERS = 0.72, 1  # a neck over the smaller radius, and the pair's other contacts

# The weights of `_oneness`, fitted to drawn floes of real pack ice.
_NECK, _SEAM, _UNEQUAL, _SMALL_PX, _BAR = 0.5, 0.2, 0.3, 2.8, 1.5


class Regions(NamedTuple):
    """Region 0 is the water."""

    of_basin: Labels
    table: Table
    contacts: Table


def split(distance: Field, grey: Field, height: Field) -> tuple[Labels, Regions]:
    """The basin of each pixel, and the regions that the basins make up. `distance` is from water."""
    width, basins = distance.shape[1], np.zeros(distance.shape, np.int32)
    count = climb(distance.ravel(), width, basins.ravel())
    table, heads, contacts = _tables(count, _CONTACTS_PER_BASIN * count)
    used = measure_basins(
        basins.ravel(), width, distance.ravel(), grey.ravel(), height.ravel(), table, heads, contacts
    )
    regions = Regions(np.arange(count, dtype=np.int32), table, contacts[1:used])
    return basins, _mend(_mend(regions, _without_necks), _of_one_floe)


def _mend(regions: Regions, choose: Callable[[Regions], tuple[_Indices, _Indices]]) -> Regions:
    """`choose` names regions, and the one that each should join. They are measured anew after each round."""
    for _ in range(_MOST_ROUNDS):
        if not len(regions.contacts):
            break
        joining, joined = choose(regions)
        if not len(joining):
            break
        roots = np.arange(len(regions.table))
        roots[joining] = joined
        while not np.array_equal(further := roots[roots], roots):
            roots = further
        numbers = (np.cumsum(roots == np.arange(len(roots)), dtype=np.int32) - 1)[roots]
        table, heads, contacts = _tables(len(roots) - len(joining), len(regions.contacts))
        used = regroup(numbers, regions.table, regions.contacts, table, heads, contacts)
        regions = Regions(numbers[regions.of_basin], table, contacts[1:used])
    return regions


def _without_necks(regions: Regions) -> tuple[_Indices, _Indices]:
    """A region that hardly narrows towards a wider one is a part of it. Most basins are such."""
    first, second = _sides(regions)
    radius, neck = regions.table[:, RADIUS], regions.contacts[:, NECK]
    narrower = np.where(radius[first] < radius[second], first, second)
    wide = np.flatnonzero(neck + _NECK_SLACK_PX > _WIDE_NECK * radius[narrower])
    wide = wide[np.argsort(-neck[wide], kind="stable")]
    joining, widest = np.unique(narrower[wide], return_index=True)
    return joining, (first + second)[wide[widest]] - joining


def _of_one_floe(regions: Regions) -> tuple[_Indices, _Indices]:
    """The pairs that look like one floe, and in which each is the other's best match."""
    first, second = _sides(regions)
    score = _oneness(regions.table[first], regions.table[second], regions.contacts)
    likely = np.flatnonzero((score > 0) | _is_waist(regions))
    likely = likely[np.argsort(-score[likely], kind="stable")]
    first, second, rank = first[likely], second[likely], np.arange(len(likely))
    best = np.full(len(regions.table), len(likely))
    np.minimum.at(best, first, rank)
    np.minimum.at(best, second, rank)
    mutual = (best[first] == rank) & (best[second] == rank)
    return second[mutual], first[mutual]


def _is_waist(regions: Regions) -> NDArray[np.bool_]:
    """Away from a crowd, floes seldom touch, and a mild narrowing is more likely one floe's own shape."""
    first, second = _sides(regions)
    neighbours, radius = np.bincount(np.concatenate([first, second])), regions.table[:, RADIUS]
    alone = neighbours[first] + neighbours[second] - 2 <= _MOST_OTHERS
    return np.asarray(
        alone & (regions.contacts[:, NECK] > _WAIST * np.minimum(radius[first], radius[second]))
    )


def _oneness(first: Table, second: Table, contacts: Table) -> Table:
    """Positive for two regions that are more like the parts of one floe than like two floes that touch.

    Parts meet along a line that is long for their size, and no darker than they are. A small region beside
    a large one is more often brash that has drifted against it.
    """
    smaller, larger = np.minimum(first[:, AREA], second[:, AREA]), np.maximum(first[:, AREA], second[:, AREA])
    radius = np.minimum(first[:, RADIUS], second[:, RADIUS])
    body = np.minimum(first[:, HEIGHT] / first[:, AREA], second[:, HEIGHT] / second[:, AREA])
    score: Table = (
        contacts[:, LENGTH] / np.sqrt(smaller)
        + _NECK * contacts[:, NECK] / radius
        - _SEAM * (body - contacts[:, SEAM] / contacts[:, LENGTH])
        - _UNEQUAL * np.log(larger / smaller)
        - _SMALL_PX / radius
    )
    return score - _BAR


def _sides(regions: Regions) -> tuple[_Indices, _Indices]:
    return regions.contacts[:, FIRST].astype(np.intp), regions.contacts[:, SECOND].astype(np.intp)


def _tables(regions: int, contacts: int) -> tuple[Table, Labels, Table]:
    return (
        np.zeros((regions, REGION_COLUMNS)),
        np.zeros(regions, np.int32),
        np.zeros((contacts + 1, CONTACT_COLUMNS)),
    )
