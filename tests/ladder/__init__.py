"""A fifth family, made by the steps of CONTRIBUTING.md: this folder, and a row in the table."""

from keras_onebit.models.family import Family
from tests.ladder.sensor import Ladder


class LadderFamily(Family):
    graph = f"{__name__}.graph:LadderGraph"

    def sensor(self, weights):
        return Ladder(self.settings, weights)
