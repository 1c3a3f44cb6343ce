import contextlib
import shutil

import cv2
import numpy as np
import pytest
from PIL import Image

from drivers.photos import read_folder, read_photo
from estimation.inputs import InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("shrink", [1, 2, 4, 8])
@pytest.mark.parametrize("progressive", [False, True])
def test_pixels_are_bgr_at_the_size_asked_for(write, scene, shrink, progressive):
    pixels = read_photo(write(progressive=progressive)).read(shrink)
    assert pixels.shape == (-(-300 // shrink), 400 // shrink, 3)
    expected = cv2.resize(scene[:296], None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    assert cv2.absdiff(pixels[: len(expected)], expected).mean() < 8


def test_a_grey_picture_has_three_channels(write):
    assert (read_photo(write(bgr=np.full((30, 40), 128, np.uint8))).read() == (128, 128, 128)).all()


def test_the_orientation_is_not_applied(write, scene):
    path = write()
    with Image.open(path) as image:
        tags = image.getexif()
        tags[0x112] = 6
        image.save(path.with_name("b.jpg"), exif=tags)
    photo = read_photo(path.with_name("b.jpg"))
    assert photo.size_px == (400, 300) and cv2.absdiff(photo.read(), scene).mean() < 5


def test_an_mpo_file_needs_only_its_first_picture(write, scene):
    path = write(format="MPO", save_all=True, append_images=[Image.new("RGB", (160, 120))], height_m=40)
    for data in (path.read_bytes(), path.read_bytes()[:-100], path.read_bytes() + bytes(200_000)):
        path.write_bytes(data)
        photo = read_photo(path)
        assert photo.height_m == 40 and cv2.absdiff(photo.read(), scene).mean() < 5


@pytest.mark.parametrize("kept", [100, 5000, -10])
def test_a_cut_file_is_refused_before_and_after_its_header_was_read(write, capfd, kept):
    # The comment stands for a thumbnail, whose end marker must not pass for the picture's.
    photo = read_photo(write(comment=b"\xff\xd9"))
    photo.path.write_bytes(photo.path.read_bytes()[:kept])
    for read in (photo.read, lambda: read_photo(photo.path)):
        with pytest.raises(InputError, match=r"a\.jpg: the file is cut short"):
            read()
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("shrink", [1, 8])
def test_a_cut_file_with_its_end_mended_is_not_returned_half_grey(write, capfd, shrink):
    path = write()
    path.write_bytes(path.read_bytes()[:9000] + b"\xff\xd9")
    with pytest.raises(InputError, match="lower part of the picture is missing"):
        read_photo(path).read(shrink)
    assert capfd.readouterr().err == ""


def test_a_spoilt_header_raises_nothing_but_an_input_error(write, scene, capfd):
    path = write(bgr=scene[:32, :32], gimbal_deg=(0, -90, 10), taken_s=1)
    sound, random = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(1)
    for _ in range(400):
        spoilt = sound.copy()
        spoilt[random.integers(0, 450, 3)] = random.integers(0, 256, 3)
        path.write_bytes(spoilt.tobytes())
        with contextlib.suppress(InputError):
            read_photo(path).read()
    assert capfd.readouterr().err == ""


def test_a_card_is_read_in_the_order_taken(write, tmp_path):
    names = ["DCIM/101/Z.JPG", "DCIM/100/b.jpeg", "DCIM/100/c.Jpg", "a.jpg"]
    for index, (name, taken_s) in enumerate(zip(names, [1, 2, 2, None], strict=True)):
        write(name, lat=40 + index, taken_s=taken_s)
    for passed_over in ("._a.jpg", ".Trashes/d.jpg", "DCIM/101/Z.DNG", "notes.txt", "DCIM/film.MP4"):
        write(passed_over, lat=None)
    (tmp_path / "DCIM/loop").symlink_to(tmp_path)
    photos, left_out = read_folder(tmp_path)
    assert ([photo.path for photo in photos], left_out) == ([tmp_path / name for name in names], {})


def test_each_picture_left_out_is_named_with_its_reason(write, scene, tmp_path):
    shutil.copy(write("a.jpg"), tmp_path / "a (1).jpg")
    write("same_tags.jpg", bgr=scene[::-1])
    write("more/nowhere.jpg", lat=None)
    write("raw.dng")
    (tmp_path / "cut.jpg").write_bytes((tmp_path / "a.jpg").read_bytes()[:4000] + bytes(4000))
    (tmp_path / "empty.jpg").touch()
    (tmp_path / "text.jpg").write_text("not found")
    (tmp_path / "link.jpg").symlink_to("gone.jpg")
    photos, left_out = read_folder(tmp_path)
    assert [photo.path.name for photo in photos] == ["a.jpg", "same_tags.jpg"]
    assert {name: reason.partition(". ")[0] for name, reason in left_out.items()} == {
        "a (1).jpg": "it is a copy of a.jpg.",
        "cut.jpg": "the file is cut short",
        "empty.jpg": "the file is empty",
        "link.jpg": "no such file",
        "more/nowhere.jpg": "it has no position",
        "raw.dng": "DNG files are not read",
        "text.jpg": "this is not a JPEG file",
    }


def test_a_folder_with_nothing_to_use_says_why(write, tmp_path):
    with pytest.raises(InputError, match="no JPEG photographs"):
        read_folder(tmp_path)
    with pytest.raises(InputError, match="no such folder"):
        read_folder(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="this is a file"):
        read_folder(write("a.png"))
    write("b.jpg", lat=None)
    write("c.jpg", lat=None)
    with pytest.raises(InputError, match=r"can be used\. b\.jpg and 1 more: it has no position"):
        read_folder(tmp_path)
