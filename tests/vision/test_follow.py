"""The tracker of appearance, on made-up footage."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from estimation.errors import InputError
from tests.support.footage import BLUE, KHAKI, ORANGE, Footage, Walker, is_on, walk
from vision._follow import Expected, Follower, check_model

SUBJECT = Walker(walk((120, 135), (3, 0)))
TREE = (195, 135, 36)
HIDDEN = range(18, 33)  # wholly, behind the tree


def shaking(n):
    return 2 * n + 10 * np.sin(n / 4), 8 * np.sin(n / 3)


@pytest.fixture
def nanotrack(shared):
    return shared / "models/nanotrack_v2"


@pytest.fixture(params=["built in", "NanoTrack"])
def model(request):
    return request.getfixturevalue("nanotrack") if request.param == "NanoTrack" else None


def follow(footage, count, model=None, expected=lambda n: None):
    """The sightings by their frames' numbers."""
    follower = Follower(footage.frame(0), footage.box(0), model)
    return {n: follower.update(footage.frame(n), expected(n)) for n in range(1, count)}


def missed(footage, sightings, frames=None):
    return [n for n in frames or sightings if not is_on(sightings[n].box, footage.box(n))]


def boxed(sightings, frames):
    return [n for n in frames if sightings[n].box is not None]


def until(frame, walker):
    return replace(walker, at=lambda n: walker.at(n) if n < frame else None)


def after(frame, walker):
    return replace(walker, at=lambda n: walker.at(n) if n >= frame else None)


def centre(box):
    return box[0] + box[2] / 2, box[1] + box[3] / 2


def test_a_hidden_subject_is_reported_lost_and_found_again(model):
    footage = Footage((SUBJECT,), (TREE,), shaking)
    sightings = follow(footage, 50, model)
    assert missed(footage, sightings, [*range(1, 10), *range(42, 50)]) == []
    assert boxed(sightings, HIDDEN[4:]) == []
    assert sightings[25].likeness == 0 and sightings[49].likeness > 0.8 and not sightings[49].doubtful


def test_nothing_is_learnt_from_a_doubtful_sight_or_from_none():
    footage = Footage((Walker(walk((120, 135), (1, 0))),), ((173, 135, 36),))
    first, follower = footage.frame(0), Follower(footage.frame(0), footage.box(0))
    probe, before, kinds = (100, 90, 40, 90), None, set()
    for n in range(1, 30):
        sighting, now = follower.update(footage.frame(n)), follower.likeness(first, probe)
        kinds.add(kind := "lost" if sighting.box is None else "doubtful" if sighting.doubtful else "clear")
        assert (now != before) == (kind == "clear")
        before = now
    assert kinds == {"clear", "doubtful", "lost"}


def test_a_twin_that_walks_beside_is_a_rival_and_is_not_taken_while_the_subject_is_hidden(model):
    footage = Footage((SUBJECT, Walker(walk((120, 196), (3, 0)))), (TREE,), shaking)
    sightings = follow(footage, 50, model)
    assert [n for n, each in sightings.items() if is_on(each.box, footage.box(n, 1))] == []
    assert missed(footage, sightings, range(42, 50)) == []
    rival = sightings[25].rivals[0]
    assert is_on(rival.box, footage.box(25, 1)) and rival.likeness > 0.6


@pytest.mark.parametrize(
    ("start", "step"), [((240, 138), (-3, 0)), ((180, 137), (0, 0)), ((180, 75), (0, 3))]
)
def test_a_twin_that_covers_the_subject_raises_a_doubt_and_is_not_followed(start, step):
    footage = Footage((SUBJECT, Walker(walk(start, step))), pan=shaking)
    sightings = follow(footage, 40)
    assert sightings[20].doubtful or sightings[20].box is None
    assert missed(footage, sightings, range(32, 40)) == []


def test_a_known_twin_is_not_taken_where_the_subject_should_have_been():
    twin = Walker(walk((240, 135), (-3, 0)))
    sightings = follow(Footage((until(8, SUBJECT), twin), pan=shaking), 45)
    assert [n for n in range(12, 45) if sightings[n].box and not sightings[n].doubtful] == []
    assert boxed(sightings, range(32, 45)) == []


def test_someone_in_another_shirt_who_steps_out_in_place_of_the_subject_is_not_taken(model):
    footage = Footage((until(25, SUBJECT), after(25, replace(SUBJECT, shirt=BLUE))), (TREE,), shaking)
    assert boxed(follow(footage, 55, model), range(22, 55)) == []


def test_other_trousers_make_a_plainly_poorer_likeness():
    twin, other = Walker(walk((330, 70), (0, 0))), Walker(walk((330, 200), (0, 0)), trousers=(40, 110, 20))
    footage = Footage((SUBJECT, twin, other))
    follower = Follower(footage.frame(0), footage.box(0))
    for n in range(1, 13):
        follower.update(frame := footage.frame(n))
    assert follower.likeness(frame, footage.box(12, 2)) < 0.7 < follower.likeness(frame, footage.box(12, 1))


def test_a_twin_farther_than_the_subject_can_have_gone_is_not_taken():
    footage = Footage((until(15, SUBJECT), after(17, Walker(walk((240, 70), (0, 0))))))
    assert boxed(follow(footage, 45), range(17, 45)) == []


def test_a_loss_does_not_end_while_two_are_as_likely():
    pair = (after(25, Walker(walk((120, y), (3, 0)))) for y in (108, 162))
    sightings = follow(Footage((until(10, SUBJECT), *pair)), 35)
    assert boxed(sightings, range(25, 35)) == [] and len(sightings[34].rivals) == 2


@pytest.mark.parametrize("clothes", [{"shirt": ORANGE}, {"trousers": KHAKI}])
def test_a_fair_match_after_a_cut_is_never_learnt(clothes):
    before, other = Footage((SUBJECT,)), Footage((Walker(walk((260, 135), (0, 0)), **clothes),), seed=5)
    follower = Follower(before.frame(0), before.box(0))
    sightings = [follower.update((before if n < 10 else other).frame(n)) for n in range(1, 26)]
    assert all(each.box is None or (each.doubtful and each.likeness < 0.75) for each in sightings[9:])


def changed(start):
    """Comes after the subject has long been lost."""
    return after(22, Walker(walk(start, (3, 0)), trousers=KHAKI))


def test_a_lone_fair_match_that_lasts_is_reported_in_doubt_unless_the_caller_predicts():
    footage = Footage((until(10, SUBJECT), changed((120, 135))))
    sightings = follow(footage, 36)
    assert boxed(sightings, range(10, 26)) == []
    assert all(is_on(sightings[n].box, footage.box(n, 1)) and sightings[n].doubtful for n in range(30, 36))
    told = follow(footage, 36, expected=lambda n: Expected(tuple(SUBJECT.at(n)), 200))
    assert boxed(told, range(10, 36)) == []


def test_a_fair_match_is_not_reported_while_there_is_a_second():
    footage = Footage((until(10, SUBJECT), changed((120, 100)), changed((120, 170))))
    assert boxed(follow(footage, 36), range(10, 36)) == []


@pytest.mark.parametrize("growth", [1.02, 0.98])
def test_the_box_keeps_to_the_size_and_the_shape(growth):
    footage = Footage((replace(SUBJECT, height=lambda n: 60 * growth**n, girth=lambda n: 0.4 + n / 200),))
    assert follow(footage, 40)[39].box[2:] == pytest.approx(footage.box(39)[2:], rel=0.2)


def test_the_camera_may_jump_and_the_light_halve(model):
    def pan(n):
        return 3 * n - 170 * (n // 6 % 2), 70 * (n // 9 % 2)

    footage = Footage((SUBJECT,), pan=pan, light=lambda n: 0.5 if n > 14 else 1)
    assert missed(footage, follow(footage, 24, model)) == []


def test_a_subject_that_leaves_the_picture_is_lost_until_it_comes_back():
    footage = Footage((Walker(lambda n: np.array([540 - 4 * abs(n - 25), 135])),))
    sightings = follow(footage, 56)
    assert boxed(sightings, range(20, 35)) == [] and missed(footage, sightings, range(48, 56)) == []


@pytest.mark.parametrize(
    ("start", "height"),
    [((120, 135), 20), ((120, 135), 11), ((200, 135), 262), ((4, 135), 48), ((100, 262), 48)],
    ids=["8 px wide", "4 px wide", "as tall as the picture", "cut by the side", "cut by the bottom"],
)
def test_any_size_and_any_place_is_followed(start, height):
    footage = Footage((Walker(walk(start, (2, -0.5)), lambda n: height),))
    assert missed(footage, follow(footage, 20)) == []


@pytest.mark.parametrize("box", [(0, 0, 480, 270), (-50, -50, 9e9, 9e9), (0, 100, 480, 4), (476, 266, 4, 4)])
@pytest.mark.parametrize("blank", [False, True])
def test_odd_boxes_and_blank_pictures_give_finite_answers(box, blank):
    frames = [Footage((SUBJECT,)).frame(n) * (not blank) for n in range(3)]
    follower = Follower(frames[0], box)
    for frame in [*frames, np.full_like(frames[0], 255)]:
        sighting = follower.update(frame)
        assert np.isfinite(sighting.box or 0).all() and 0 <= sighting.likeness <= 1
    assert sighting.box is None


@pytest.mark.parametrize("box", [(10, 10, 3, 20), (10, 10, -20, 20), (480, 10, 20, 20), (np.nan, 0, 9, 9)])
def test_a_box_with_too_little_in_it_is_refused(box):
    with pytest.raises(ValueError, match="at least 4 x 4 pixels of the picture, which is 480 x 270"):
        Follower(Footage(()).frame(0), box)


def test_the_callers_prediction_finds_a_subject_that_is_far_away_and_twice_as_large():
    far = Walker(walk((400, 90), (0, 0)), lambda n: 96)
    footage = Footage((until(5, SUBJECT), after(8, far)))
    told = follow(footage, 12, expected=lambda n: Expected((380, 100), 60, (40, 100)) if n >= 8 else None)
    assert is_on(told[11].box, footage.box(11, 1)) and follow(footage, 12)[11].box is None


def test_nothing_beyond_the_callers_radius_is_taken():
    footage = Footage((SUBJECT,))
    sighting = follow(footage, 2, expected=lambda n: Expected((150, 135), 12))[1]
    assert sighting.box is None and is_on(sighting.rivals[0].box, footage.box(1))


def test_likeness_tells_the_subject_from_another_and_from_the_ground():
    footage = Footage((SUBJECT, Walker(walk((350, 100), (0, 0)), shirt=BLUE)))
    follower, frame = Follower(footage.frame(0), footage.box(0)), footage.frame(9)
    boxes = np.add(footage.box(9), (3, -3, 0, 0)), footage.box(9, 1), (250, 180, 19, 48)
    subject, other, ground = (follower.likeness(frame, box) for box in boxes)
    assert subject > 0.9 and 0.6 > other > ground


def test_the_same_pictures_give_the_same_sightings(model):
    footage = Footage((SUBJECT,), (TREE,), shaking)
    assert follow(footage, 20, model) == follow(footage, 20, model)


def test_a_wrong_or_damaged_model_is_refused(nanotrack, shared, tmp_path, capfd):
    def refusal(folder=tmp_path):
        with pytest.raises(InputError) as error:
            check_model(folder)
        return str(error.value)

    backbone, head = (tmp_path / f"nanotrack_{part}_sim.onnx" for part in ("backbone", "head"))
    assert "no such folder" in refusal(tmp_path / "absent")
    assert 'no ONNX files with "backbone"' in refusal()
    for path in backbone, head:
        shutil.copyfile(nanotrack / path.name, path)
    check_model(tmp_path)
    assert "not a folder" in refusal(head)
    whole = head.read_bytes()
    for content, cause in [
        (b"", f"{head}: not an ONNX model"),
        (whole[: len(whole) // 2], f"{head}: not an ONNX model"),
        (whole[:300_000] + b"\x7e" * 64 + whole[300_064:], f"{head}: not an ONNX model, or a damaged one"),
        (backbone.read_bytes(), "not NanoTrack's networks"),
        ((shared / "models/yolox_nano/yolox_nano.onnx").read_bytes(), "not NanoTrack's networks"),
        (whole[:60_000] + bytes(2000) + whole[62_000:], "damaged"),
    ]:
        head.write_bytes(content)
        assert cause in refusal()
    assert capfd.readouterr().err == ""
