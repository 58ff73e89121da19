"""The activities' usual names."""

import difflib
import re

STANDARD = {
    *("sit", "stand", "sit_to_stand", "stand_to_sit", "walk", "run", "turn", "uneven"),
    *("stair_ascent", "stair_descent", "ramp_ascent", "ramp_descent", "confined"),
}


def plainly(label: str) -> str:
    """Without the letter case and spacing, which never make another label."""
    return re.sub(r"[\s_-]+", "_", label.strip(" .").casefold())


def slip_for(label: str) -> str | None:
    """The standard label that this one misses by a letter or two, if there is one."""
    plain = plainly(label)
    if plain in STANDARD or any(map(str.isdigit, plain)):
        return None
    alike = [name for name in sorted(STANDARD) if abs(len(name) - len(plain)) <= 1]
    return next(iter(difflib.get_close_matches(plain, alike, 1, cutoff=0.75)), None)
