"""The reason for which a measurement was not used."""

from typing import NamedTuple


class MeasurementRejection(NamedTuple):
    """The reason for which a measurement was not used, for the operator to read.

    Attributes:
        kind: A short key, such as "frozen". Rejections of one kind are one alarm, even if their texts differ.
        text: The rest of a sentence that begins "its measurement".
    """

    kind: str
    text: str
