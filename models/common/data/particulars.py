"""What a register says of a structure beside its grades. A programme of works uses these."""

from kaburi.models.common.data.table import Column


def _figure(name: str, description: str, unit: str, *aliases: str) -> Column:
    return Column(name, "quantity", description, unit, aliases, required=False, minimum=0)


PARTICULARS = (
    _figure("area", "Deck area", "m^2", "deck area", "bridge area", "橋面積", "床版面積", "面積"),
    _figure("deck_length", "For the area, where that is absent", "m", "bridge length", "橋長"),
    _figure("deck_width", "For the area, where that is absent", "m", "bridge width", "幅員", "全幅員"),
    _figure(
        "importance",
        "Weight of a year at the limit, such as the daily traffic",
        "",
        *("aadt", "adt", "traffic", "daily traffic", "average daily traffic", "交通量", "重要度"),
    ),
    Column("known_as", "label", "Its name, beside its number", aliases=("bridge name",), required=False),
)
