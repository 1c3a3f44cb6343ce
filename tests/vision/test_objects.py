"""A user's model: its layouts, its tiles, and its refusal."""

import cv2
import numpy as np
import pytest

from estimation.inputs import InputError
from tests.support.commands import assert_refused, command
from tests.support.models import ULTRALYTICS, Graph, fixed, spotter
from tests.support.tools import json_lines
from vision._objects import DetectorSettings, ObjectFinder

__all__ = ["command"]

CELLS = 8 * 8 + 4 * 4 + 2 * 2  # of 64 px
WHITE, TEAL = (255, 255, 255), (170, 170, 30)


def finder(model, **settings):
    return ObjectFinder(DetectorSettings(model=model, **settings))


def exported(layout):
    """A box of 16 x 8 px about (24, 28), of class 2 in 80, and the place of its score."""
    if layout == "end-to-end":
        output = np.zeros((1, 300, 6))
        output[0, 0] = 16, 24, 32, 32, 0, 2
        return output, (0, 0, 4)
    if layout == "YOLOv8":
        output = np.zeros((1, 84, CELLS))
        output[0, :4, 69] = 24, 28, 16, 8
        return output, (0, 6, 69)
    output = np.zeros((1, CELLS * (3 if layout == "YOLOv5" else 1), 85))
    output[0, 69, :4] = (0.5, 0.75, 0, np.log(0.5)) if layout == "YOLOX" else (24, 28, 16, 8)
    output[0, 69, 7] = 1
    return output, (0, 69, 4)


@pytest.mark.parametrize("layout", ["YOLOX", "YOLOX decoded", "YOLOv5", "YOLOv8", "end-to-end"])
def test_each_layout_gets_its_own_colours_and_padding_and_gives_the_pictures_pixels(tmp_path, layout):
    output, score = exported(layout)
    yolox, gain = layout.startswith("YOLOX"), np.zeros(output.shape)
    gain[score] = 1 / 255 if yolox else 1
    found = finder(fixed(tmp_path / "m.onnx", output, per_brightness=gain))
    (car,) = found.find(np.full((320, 640, 3), (153, 0, 204), np.uint8))
    assert str(found) == f"{layout.split()[0]}, 64x64 px, 80 classes"
    assert (car.label, car.score) == ("car", pytest.approx(0.6 if yolox else 0.8))
    assert car.box == pytest.approx((160, 240 if yolox else 80, 160, 80))


def test_an_export_of_open_size_is_run_at_the_size_that_it_states(tmp_path):
    takes, output = ("batch", 3, "height", "width"), np.zeros((1, 6, 2 * CELLS))
    model = fixed(tmp_path / "m.onnx", output, ULTRALYTICS | {"imgsz": "[64, 128]"}, takes=takes)
    assert str(finder(model)) == "YOLOv8, 128x64 px, 2 classes"


def test_an_end_to_end_export_is_known_where_its_boxes_are_as_many_as_cells(tmp_path):
    model = fixed(tmp_path / "m.onnx", np.zeros((1, 300, 6)), ULTRALYTICS, takes=(1, 3, 192, 320))
    assert str(finder(model)) == "end-to-end, 320x192 px, 2 classes"


def test_names_come_from_the_config_before_the_export_and_a_guess_is_owned_up_to(tmp_path, caplog):
    model = fixed(tmp_path / "m.onnx", np.zeros((1, 6, CELLS)), {"names": "['søl', \"d'oh\"]"})
    assert finder(model).labels == ("søl", "d'oh")
    assert finder(model, names=["a", "b"]).labels == ("a", "b") and not caplog.text
    assert finder(fixed(tmp_path / "e.onnx", np.zeros((1, 300, 6)))).labels[0] == "person"
    assert "detector.names" in caplog.text


def painted(width, height, *patches):
    picture = np.full((height, width, 3), 40, np.uint8)
    for (x, y, w, h), colour in patches:
        picture[y : y + h, x : x + w] = colour
    return picture


def test_only_wanted_classes_that_score_enough_are_found(tmp_path):
    picture = painted(256, 256, ((20, 20, 20, 20), WHITE), ((100, 20, 20, 20), TEAL), ((60, 60, 2, 4), WHITE))
    model = spotter(tmp_path / "m.onnx")
    assert sorted(each.label for each in finder(model).find(picture)) == ["teal", "white", "white"]
    (found,) = finder(model, classes=["white"], threshold=0.6).find(picture)
    assert found.box == (20, 20, 20, 20)


def test_tiles_find_small_objects_once_each_wherever_the_seams_fall(tmp_path):
    boxes = [(x, y, 9, 7) for x in range(5, 1500, 61) for y in range(5, 690, 83)]
    picture, model = painted(1536, 700, *((box, WHITE) for box in boxes)), spotter(tmp_path / "m.onnx")
    assert len(finder(model).find(picture)) < len(boxes) / 4
    found = finder(model, tile_px=256).find(picture)
    assert np.array(sorted(each.box for each in found)) == pytest.approx(np.array(boxes), abs=0.01)


@pytest.mark.parametrize("box", [(216, 100, 80, 3), (100, 216, 3, 80)])
def test_an_object_that_no_tile_holds_whole_is_joined_from_its_pieces(tmp_path, box):
    picture = painted(2560, 480, (box, WHITE)) if box[2] > box[3] else painted(480, 2560, (box, WHITE))
    (found,) = finder(spotter(tmp_path / "m.onnx"), tile_px=256, tile_overlap=0.05).find(picture)
    assert found.box == pytest.approx(box)


def test_one_thing_by_two_names_is_one_and_a_rider_is_not_the_bicycle(tmp_path):
    output = np.zeros((1, 300, 6))
    output[0, :2] = (0, 0, 20, 20, 0.9, 2), (1, 0, 21, 20, 0.5, 7)
    output[0, 2:4] = (40, 0, 60, 30, 0.8, 0), (40, 10, 60, 40, 0.7, 1)
    found = finder(fixed(tmp_path / "m.onnx", output)).find(painted(64, 64))
    assert [each.label for each in found] == ["car", "person", "bicycle"]


V8 = np.zeros((1, 84, CELLS))


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        ({"output": np.zeros((1, 1000))}, {}, r"output is \[1, 1000\]. Expected \[1, cells"),
        ({"output": np.zeros((1, 50, 50))}, {}, r"output is \[1, 50, 50\]. Expected"),
        ({"output": V8, "outputs": 2}, {}, "2 outputs. Expected one"),
        ({"output": V8, "takes": (1, 1, 64, 64)}, {}, r"takes \[1, 1, 64, 64\]. Expected one colour"),
        ({"output": V8, "takes": (8, 3, 64, 64)}, {}, r"takes \[8, 3, 64, 64\]"),
        ({"output": V8 * np.nan}, {}, "weights are damaged"),
        ({"output": V8 + 1e30}, {}, "weights are damaged"),
        ({"output": V8 - 6}, {}, "scores run from -6 to -6. Expected 0 to 1"),
        ({"output": V8, "metadata": {"task": "pose"}}, {}, "task 'pose'. Expected 'detect'"),
        ({"output": V8, "metadata": {"head": "RTDETRDecoder"}}, {}, "RT-DETR"),
        ({"output": V8, "metadata": ULTRALYTICS}, {}, "names 2 classes, but its output has room for 80"),
        ({"output": V8, "metadata": {"names": "{0: 'a"}}, {}, "names in its metadata are damaged"),
        ({"output": V8[:, :7]}, {}, "does not name its 3 classes.*detector.names"),
        ({"output": V8}, {"names": ["a"]}, "80 classes, but detector.names gives 1"),
        ({"output": V8}, {"classes": ["Cars"]}, "no class 'Cars'. Did you mean 'car'"),
    ],
)
def test_a_wrong_model_is_refused_with_what_was_expected(tmp_path, model, settings, words):
    with pytest.raises(InputError, match=rf"m\.onnx.*{words}"):
        finder(fixed(tmp_path / "m.onnx", **model), **settings)


def test_a_damaged_file_is_refused_though_it_was_sound_before(tmp_path, capfd):
    path = fixed(tmp_path / "m.onnx", V8)
    finder(path)
    sound = path.read_bytes()
    for data in (b"", b"PK\3\4 a checkpoint", b"version https://git-lfs", sound[:-9], sound[:100], bytes(99)):
        path.write_bytes(data)
        with pytest.raises(InputError, match="not an ONNX model, or it is damaged"):
            finder(path)
    graph = Graph(1, 3, 64, 64)
    with pytest.raises(InputError, match="OpenCV cannot run it"):
        finder(graph.write(path, {graph("Unheard", "images"): V8.shape}))
    assert capfd.readouterr().err == ""


def test_a_model_that_gives_no_numbers_is_refused(tmp_path):
    graph = Graph(1, 3, 64, 64)
    output = graph("Sqrt", graph("Neg", graph("Reshape", "images", [1, 3, 4096])))
    with pytest.raises(InputError, match="gives values that are not numbers"):
        finder(graph.write(tmp_path / "m.onnx", {output: (1, 3, 4096)}))


def test_the_command(tmp_path, command):
    cv2.imwrite(str(image := tmp_path / "a.png"), painted(512, 256, ((40, 80, 60, 20), TEAL)))
    done = command("detect", "objects", image, "--model", spotter(tmp_path / "m.onnx"), "--json")
    found = {"class": "teal", "score": 1, "box": [40, 80, 60, 20]}
    assert json_lines(done.stdout) == [{"image": str(image), "objects": [found]}]
    assert_refused(command("detect", "objects", image), "--model: missing")
    assert_refused(command("detect", "objects", image, "--model", image), "a.png: it is not an ONNX model")


def test_yolox_nano_agrees_with_onnx_runtime(shared):
    """The expected box is ONNX Runtime 1.32's, decoded as Megvii's demo does."""
    (picture,) = (shared / "photos/brighton_beach").rglob("DJI_0025.JPG")
    found = finder(shared / "models/yolox_nano/yolox_nano.onnx").find(cv2.imread(str(picture)))
    assert [(each.label, each.score, *each.box) for each in found] == [
        pytest.approx(("clock", 0.428, 796.923, 378.222, 407.276, 517.594), abs=0.01)
    ]
