"""The choice of a prior's weight from the data alone."""

from opalg.imaging.weight.choose import WeightChoice, choose_weight
from opalg.imaging.weight.criteria import RULES
from opalg.imaging.weight.crops import common_weight, weight_for

__all__ = [
    "RULES",
    "WeightChoice",
    "choose_weight",
    "common_weight",
    "weight_for",
]
