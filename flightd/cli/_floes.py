"""`detect floes`."""

import json

from estimation.errors import InputError
from flightd.cli._options import ConfigOption, Images, Json, Overrides, read_picture


def detect_floes(
    images: Images, as_json: Json = False, config: ConfigOption = None, overrides: Overrides = None
) -> None:
    """Find ice floes, in any light. Black is outside the picture."""
    from flightd.config import load_vision_config
    from vision.floes import find_floes

    settings = load_vision_config(config, overrides or ()).floes
    for path in images:
        floes = find_floes(read_picture(path), settings)
        if any(floe.is_clutter for floe in floes):
            raise InputError(f"{path}: it is noise, or has too many floes. Raise floes.min_area_px.")
        if as_json:
            found = [
                {
                    "outline_px": floe.outline_px[0],
                    "area_px": floe.area_px,
                    "centre_px": floe.centre_px,
                    "touches_edge": floe.touches_edge,
                }
                for floe in floes
            ]
            print(json.dumps({"image": str(path), "floes": found}))
        else:
            print(f"{path}: {len(floes)} floes")
            for floe in floes:
                print("  {:7d} px at ({:.1f}, {:.1f})".format(floe.area_px, *floe.centre_px))
