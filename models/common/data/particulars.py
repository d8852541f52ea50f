"""What a register says of a structure beside its grades. A programme of works uses these."""

from kaburi.models.common.data.table import Column


def _figure(name: str, description: str, unit: str, *aliases: str) -> Column:
    return Column(name, "quantity", description, unit, aliases, required=False, minimum=0)


PARTICULARS = (
    _figure("area", "Deck area", "m^2", "deck area", "bridge area", "橋面積", "床版面積", "面積"),
    _figure("deck_length", "Deck length, used if no area is given", "m", "bridge length", "橋長"),
    _figure("deck_width", "Deck width, used if no area is given", "m", "bridge width", "幅員", "全幅員"),
    _figure(
        "importance",
        "Importance, such as the daily traffic, which weights each year that it is unavailable",
        "",
        *("aadt", "adt", "traffic", "daily traffic", "average daily traffic", "交通量", "重要度"),
    ),
    Column(
        "known_as",
        "label",
        "Name of the structure, if it is identified by a number",
        aliases=("bridge name",),
        required=False,
    ),
)
