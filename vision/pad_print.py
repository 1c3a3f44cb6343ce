"""Draws a pad at true scale, as SVG or PDF."""

import itertools
import math
from collections.abc import Iterator

from vision.pad import Pad
from vision.tags import tag_cells

PAPERS_MM = {"a4": (210.0, 297.0), "a3": (297.0, 420.0), "letter": (215.9, 279.4)}

_MARGIN_MM = 12.0  # that a printer cannot reach, with room for a caption
_POINTS_PER_MM = 72 / 25.4


def pad_svg(pad: Pad) -> bytes:
    side = f"{1000 * pad.size_m:g}"
    # One path, or renderers leave hairlines between neighbouring cells.
    path = "".join(f"M{x:.3f} {y:.3f}h{w:.3f}v{h:.3f}h{-w:.3f}z" for x, y, w, h in _black_mm(pad))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{side}mm" height="{side}mm" viewBox="0 0 '
        f'{side} {side}">'
        f'<rect width="{side}" height="{side}" fill="#fff"/><path d="{path}"/></svg>\n'
    ).encode()


def pad_pdf(pad: Pad, paper: str | None = None) -> bytes:
    """One page of the pad's own size, or sheets of `paper` to be cut along their frames and joined."""
    side = 1000 * pad.size_m
    black = " ".join(f"{x:.3f} {side - y - h:.3f} {w:.3f} {h:.3f} re" for x, y, w, h in _black_mm(pad)) + " f"
    if paper is None:
        return _pdf((side, side), [black])

    width, height = (length - 2 * _MARGIN_MM for length in PAPERS_MM[paper])
    columns, rows = math.ceil(side / width), math.ceil(side / height)
    width, height = side / columns, side / rows
    frame = f"{_MARGIN_MM} {_MARGIN_MM} {width:.3f} {height:.3f} re"
    pages = []
    for row, column in itertools.product(range(rows), range(columns)):
        caption = (
            f"Row {row + 1} of {rows}, column {column + 1} of {columns}. "
            f"Print at 100 %: the frame is {width:.1f} by {height:.1f} mm."
        )
        shift = f"{_MARGIN_MM - column * width:.3f} {_MARGIN_MM - (rows - 1 - row) * height:.3f}"
        pages.append(
            f"q 0.7 G 0.1 w {frame} S Q q {frame} W n 1 0 0 1 {shift} cm {black} Q "
            f"BT /F 3 Tf {_MARGIN_MM} {_MARGIN_MM - 4} Td ({caption}) Tj ET"
        )
    return _pdf(PAPERS_MM[paper], pages)


def _black_mm(pad: Pad) -> Iterator[tuple[float, float, float, float]]:
    """Each run of black cells: left, top, width and height, from the print's top left."""
    for tag in pad.layout:
        cells = tag_cells(pad.family, tag.id)
        cell = 1000 * tag.size_m / len(cells)
        left = 1000 * (pad.size_m / 2 + tag.centre_m[1] - tag.size_m / 2)
        top = 1000 * (pad.size_m / 2 - tag.centre_m[0] - tag.size_m / 2)
        for row, whites in enumerate(cells):
            column = 0
            for white, run in itertools.groupby(whites):
                count = len(list(run))
                if not white:
                    yield left + column * cell, top + row * cell, count * cell, cell
                column += count


def _pdf(size_mm: tuple[float, float], pages: list[str]) -> bytes:
    """The least that a PDF needs. Each page is drawn in millimetres."""
    box = " ".join(f"{length * _POINTS_PER_MM:.3f}" for length in size_mm)
    kids = " ".join(f"{4 + 2 * index} 0 R" for index in range(len(pages)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        f"<< /Type /Pages /Kids [{kids}] /Count {len(pages)} /MediaBox [0 0 {box}] >>",
        "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    ]
    for page in pages:
        stream = f"{_POINTS_PER_MM:.6f} 0 0 {_POINTS_PER_MM:.6f} 0 0 cm {page}"
        fonts = "/Resources << /Font << /F 3 0 R >> >>"
        objects.append(f"<< /Type /Page /Parent 2 0 R {fonts} /Contents {len(objects) + 2} 0 R >>")
        objects.append(f"<< /Length {len(stream)} >>\nstream\n{stream}\nendstream")

    text, index = "%PDF-1.6\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, content in enumerate(objects, start=1):
        index += f"{len(text):010d} 00000 n \n"
        text += f"{number} 0 obj\n{content}\nendobj\n"
    trailer = f"trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(text)}\n%%EOF\n"
    return (text + index + trailer).encode("ascii")
