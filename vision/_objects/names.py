"""What a model's classes are called."""

import ast
import logging

_log = logging.getLogger(__name__)

COCO = tuple(
    name.replace("_", " ")
    for name in """
    person bicycle car motorcycle airplane bus train truck boat traffic_light fire_hydrant stop_sign
    parking_meter bench bird cat dog horse sheep cow elephant bear zebra giraffe backpack umbrella handbag tie
    suitcase frisbee skis snowboard sports_ball kite baseball_bat baseball_glove skateboard surfboard
    tennis_racket bottle wine_glass cup fork knife spoon bowl banana apple sandwich orange broccoli carrot
    hot_dog pizza donut cake chair couch potted_plant bed dining_table toilet tv laptop mouse remote keyboard
    cell_phone microwave oven toaster sink refrigerator book clock vase scissors teddy_bear hair_drier
    toothbrush
    """.split()  # noqa: SIM905 - a list would take 80 lines
)


def class_names(given: tuple[str, ...], metadata: dict[str, str], count: int | None) -> tuple[str, ...]:
    """Those given, else the export's own, else COCO's. Raises `ValueError` if they do not fit the count."""
    own = _exported(metadata)
    if own and count not in (None, len(own)):
        raise ValueError(
            f"it names {len(own)} classes, but its output has room for {count}. Expected a detector of "
            "upright boxes, without masks, angles or key points"
        )
    count = count or len(own) or None
    if given and count not in (None, len(given)):
        raise ValueError(f"it has {count} classes, but detector.names gives {len(given)}")
    if given or own:
        return given or own
    if count is None:
        _log.warning(
            "The model does not name its classes. Taking COCO's; if that is wrong, set detector.names."
        )
    elif count != len(COCO):
        raise ValueError(f"it does not name its {count} classes. List them in order in detector.names")
    return COCO


def literal(metadata: dict[str, str], key: str) -> object:
    """Ultralytics writes its metadata as Python prints it. None, if it is missing or unreadable."""
    try:
        return ast.literal_eval(metadata.get(key, "None"))
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return None


def _exported(metadata: dict[str, str]) -> tuple[str, ...]:
    names = literal(metadata, "names")
    if isinstance(names, dict):
        by_index = {str(index): name for index, name in names.items()}
        names = [by_index.get(str(index)) for index in range(len(names))]
    if isinstance(names, list) and all(isinstance(name, str | int) for name in names):
        return tuple(map(str, names))
    if "names" in metadata:
        raise ValueError("the class names in its metadata are damaged. Export it again")
    return ()
