"""Node names: short, safe in a shell and a URL, and found whatever the case or accents."""

import re
import unicodedata
from collections.abc import Iterable

MAX_NAME = 32
_SAFE = re.compile(rf"[A-Za-z0-9][A-Za-z0-9_.-]{{0,{MAX_NAME - 1}}}")
# Latin letters that Unicode does not decompose into a base letter and an accent.
_LATIN = str.maketrans(
    dict(zip("øØłŁđĐ\u0131ðÐ", "oOlLdDidD", strict=True))
    | {"ß": "ss", "æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "þ": "th", "Þ": "Th"}
)


def _unaccented(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text.translate(_LATIN))
    return "".join(c for c in decomposed if not unicodedata.combining(c))


def fold(text: str) -> str:
    """The form in which `SaoLuis`, `sao_luis` and `São Luís` are equal."""
    return "".join(c for c in _unaccented(text).casefold() if c.isalnum()) or text


def safe_names(labels: Iterable[str]) -> list[str]:
    """A unique name for each label. A label that is already a safe name keeps it."""
    labels = list(labels)
    reserved = {label for label in labels if _SAFE.fullmatch(label)}
    folded = {fold(label) for label in reserved}
    repeats: dict[str, int] = {}
    names = []
    for position, label in enumerate(labels, 1):
        if label in reserved:
            reserved.remove(label)
            names.append(label)
            continue
        stem = re.sub(r"[^A-Za-z0-9]", "", _unaccented(label))[: MAX_NAME - 6]
        if not stem or (stem.isdigit() and any(map(str.isalpha, label))):  # `Москва 1` is not `1`
            stem = f"n{position}"
        name = stem
        while fold(name) in folded:
            repeats[stem] = repeats.get(stem, 1) + 1
            name = f"{stem}_{repeats[stem]}"
        folded.add(fold(name))
        names.append(name)
    return names


def spelling(text: str) -> str:
    """The form in which two spellings in one file mean one node.

    Stricter than `fold`, since nobody is there to ask: `1.10` and `11.0` stay apart.
    """
    return re.sub(r"(?<=[^\W\d_])[\s_-]+(?=[^\W\d_])", "", _unaccented(text).casefold().strip())
