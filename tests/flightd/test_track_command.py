import json

import av
import cv2
import numpy as np
import pytest

from tests.support.commands import assert_refused
from tests.support.footage import Footage, Walker, is_on, walk

FOOTAGE = Footage((Walker(lambda n: walk((120, 135), (4, 0))(n) if n < 11 else None),))
BOX = "110,111,20,48"


@pytest.fixture
def folder(tmp_path):
    for n in range(13):
        cv2.imwrite(str(tmp_path / f"Brücke {n}.JPG"), FOOTAGE.frame(n))
    (tmp_path / "._Brücke 0.JPG").write_text("left by a Mac")
    (tmp_path / "notes.txt").write_text("windy")
    return tmp_path


@pytest.fixture
def video(tmp_path):
    return film(tmp_path / "walk.mp4")


@pytest.fixture
def video_on_its_side(tmp_path):
    return film(tmp_path / "phone.mp4", quarter_turns=1)


def film(path, quarter_turns=0):
    """Stored turned to the left, with a tag that turns it back."""
    frames = [np.rot90(FOOTAGE.frame(n), quarter_turns).copy() for n in range(13)]
    height, width, _ = frames[0].shape
    with av.open(path, "w") as container:
        stream = container.add_stream("mpeg4", 10, width=width, height=height, bit_rate=2_000_000)
        stream.set_display_rotation(-90 * quarter_turns)
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "bgr24")))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize("source", ["folder", "video", "video_on_its_side"])
def test_each_frame_gets_a_line_with_its_box_or_null(command, request, source):
    done = command("track", request.getfixturevalue(source), "--box", BOX, "--json")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 0 and [line["frame"] for line in lines] == list(range(13))
    assert lines[0]["box"] == [110, 111, 20, 48] and lines[12]["box"] is None
    assert all(is_on(lines[n]["box"], FOOTAGE.box(n)) for n in range(11))
    assert lines[10].get("image") == ("Brücke 10.JPG" if source == "folder" else None)


def test_the_text_says_when_the_subject_is_lost(command, folder, shared):
    done = command("track", folder, "--box", BOX, "--model", shared / "models/nanotrack_v2")
    lines = [line.split() for line in done.stdout.splitlines()]
    assert (lines[0], lines[12]) == (["0", BOX, "likeness", "1.00"], ["12", "lost"])


@pytest.mark.parametrize("box", ["1,2,3", "a,b,c,d", "1,2,nan,9", "500,10,20,20", "10,10,0,0"])
def test_a_wrong_box_is_refused(command, video, box):
    assert_refused(command("track", video, "--box", box), "--box: ")


def test_a_box_that_sticks_out_is_clipped_with_a_warning(command, video):
    done = command("track", video, "--box", "-300,111,430,900")
    assert done.returncode == 0 and done.stdout.split()[1] == "0,111,130,159"
    assert "sticks out" in done.stderr and "sticks out" not in command("track", video, "--box", BOX).stderr


def test_a_wrong_source_or_model_is_refused(command, folder):
    (empty := folder / "empty").mkdir()
    assert_refused(command("track", empty, "--box", BOX), "it holds no frames")
    assert_refused(command("track", folder / "absent.mp4", "--box", BOX), "no such file")
    assert_refused(command("track", folder / "notes.txt", "--box", BOX), "notes.txt: ")
    (folder / "boxes.txt").write_text(f"{BOX}\n" * 300)
    assert_refused(command("track", folder / "boxes.txt", "--box", BOX), "the file holds no video")
    assert_refused(command("track", folder, "--box", BOX, "--model", empty), "nanotrack_backbone_sim.onnx")


def test_a_picture_of_another_size_ends_the_run_and_is_named(command, folder):
    cv2.imwrite(str(folder / "Brücke 2.JPG"), FOOTAGE.frame(2)[:100])
    done = command("track", folder, "--box", BOX)
    assert done.returncode == 2 and len(done.stdout.splitlines()) == 2
    assert "Brücke 2.JPG is 480 x 100, and the first frame is 480 x 270" in done.stderr
