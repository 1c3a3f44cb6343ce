import numpy as np

from estimation.state import Frame
from flightd.missions.survey import _album


def test_a_full_album_shrinks_its_pictures_and_loses_none(monkeypatch):
    monkeypatch.setattr(_album, "_BUDGET_BYTES", 200_000)
    album, noise = _album.Album(), np.random.default_rng(0).integers(60, size=(180, 320, 3), dtype=np.uint8)
    for sequence in range(40):
        album.offer(Frame(sequence, sequence, noise + 4 * sequence))
        album.keep(sequence)
    album.keep(99)
    assert sum(map(len, album._kept.values())) <= 200_000 and 99 not in album
    for sequence in range(40):
        picture = album.read(sequence, (320, 180), shrink=8)
        assert picture.shape == (23, 40, 3) and abs(picture.mean() - 29.5 - 4 * sequence) < 2
