"""The activities' usual names."""

import difflib

STANDARD = {
    *("sit", "stand", "sit_to_stand", "stand_to_sit", "walk", "run", "turn", "uneven"),
    *("stair_ascent", "stair_descent", "ramp_ascent", "ramp_descent", "confined"),
}


def slip_for(label: str) -> str | None:
    """The standard label that this one misses by a letter or two, if there is one."""
    plain = label.lower().replace(" ", "_").replace("-", "_")
    if plain in STANDARD or any(map(str.isdigit, plain)):
        return None
    alike = [name for name in sorted(STANDARD) if abs(len(name) - len(plain)) <= 1]
    return next(iter(difflib.get_close_matches(plain, alike, 1, cutoff=0.75)), None)
