"""Reference electrodes, as survey sheets name them."""

import re

from kaburi.models.common.data.table import Column

# Each one's potential against the standard hydrogen electrode at 25 °C, in mV, and its names.
_ELECTRODES = {
    "Ag/AgCl seawater": (250, r"(?:ag\W*agcl|ssc|silver\W*(?:silver\W*)?chloride)\W*sea\W*water"),
    "Ag/AgCl": (199, r"ag\W*agcl|ssce?|sse|silver\W*(?:silver\W*)?chloride|(?:飽和)?(?:銀\W*)?塩化銀"),
    "SCE": (244, r"sce|calomel|(?:飽和)?カロメル"),
    "CSE": (316, r"cse|cu\W*cuso4|cuso4|copper\W*(?:copper\W*)?sul(?:f|ph)ate|(?:飽和)?(?:銅\W*)?硫酸銅"),
    "SHE": (0, r"she|nhe"),
}
_AGAINST = r"(?:[\s_,;]*(?:vs\.?|versus|wrt))?[\s_,;]*"
_FILLER = r"(?i)vs\.?|versus|wrt|sat(?:urated|\.)?|kcl|electrode|電極|[\s_,;:.()]"
TO_CSE = {name: potential - _ELECTRODES["CSE"][0] for name, (potential, _) in _ELECTRODES.items()}

ELECTRODE = Column(
    "electrode",
    "label",
    f"The reference electrode ({', '.join(TO_CSE)}), unless the potential's header names it",
    aliases=("reference electrode", "照合電極", "参照電極"),
    required=False,
)


def split_electrode(text: str) -> tuple[str | None, str]:
    """The electrode that a text such as "mV vs CSE" names, and the text without it."""
    for name, (_, spellings) in _ELECTRODES.items():
        pattern = rf"(?i){_AGAINST}(?:(?<![a-z])|(?<=v))(?:{spellings})(?![a-z])"
        if found := re.search(pattern, text):
            rest = text[: found.start()] + text[found.end() :]
            return name, re.sub(r"\(\s*\)|\[\s*\]", "", rest).strip()
    return None, text


def electrode_named(text: str) -> str | None:
    """None too if the text says more, such as a strength of KCl, which changes the potential."""
    name, rest = split_electrode(text)
    return None if re.sub(_FILLER, "", rest) else name
