"""A service.toml for each published rig. A file's first line says what it is for."""

from importlib.resources import files

from acqd.errors import UserError, suggest

_ENDING = """
# After `acqd train`, name the model here. Without one, acqd only acquires and records.
# [inference]
# model = "models/p01.acqm"

# Left out: intents go to a broker of acqd's own, which only this computer can reach.
# [mqtt]
# url = "mqtt://127.0.0.1:1883"

[recording]
folder = "recordings"
"""


def _texts() -> dict[str, str]:
    return {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted(files(__name__).iterdir(), key=lambda file: file.name)
        if file.name.endswith(".toml")
    }


def summaries() -> dict[str, str]:
    return {name: text.splitlines()[0].lstrip("# ") for name, text in _texts().items()}


def template(name: str) -> str:
    if name not in (texts := _texts()):
        raise UserError(f"there is no template called {name!r}. {suggest(name, texts)}")
    return texts[name] + _ENDING
