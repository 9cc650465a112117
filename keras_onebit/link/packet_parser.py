"""From the bytes of a link to each channel's frames and gaps, in order. See docs/packets.md."""

from collections.abc import Callable

from keras_onebit.link.arrivals import Arrival, Counts
from keras_onebit.link.packets import Link, PacketFinder
from keras_onebit.link.sequence import Sequencer


def tell_nobody(_message: str) -> None:
    pass


class PacketParser:
    """Finds one encoder's packets in bytes that come in pieces of any size, and orders them.

    The encoder is described as in `Link`. `report` is told at once of each restart, and of each
    stretch from another model.
    """

    def __init__(
        self,
        fingerprint: str,
        length: int,
        frame_bytes: int,
        report: Callable[[str], object] = tell_nobody,
        varies: bool = False,
    ) -> None:
        self.counts = Counts()
        self._link, self._report = Link(fingerprint, length, frame_bytes, varies), report
        self._finder = self.new_finder()
        self._order: Sequencer | None = None

    @property
    def has_found_any(self) -> bool:
        return self._finder.has_found_any

    def new_finder(self) -> PacketFinder:
        """One that adds to this parser's counts and reports."""
        return PacketFinder(self._link, self.counts, self._report)

    def feed(self, data: bytes) -> list[Arrival]:
        """What can go out after `data`. Empty `data` ends the stream."""
        arrivals = []
        for packet, _, _ in self._finder.feed(data):
            if self._order is None:
                self._order = Sequencer(packet, self._link.length, self.counts, self._report)
            arrivals += self._order.add(packet)
        if self._order and not data:
            arrivals += self._order.finish()
        return arrivals

    def pause(self) -> list[Arrival]:
        """For an idle link: give up on the missing frames, and return what is behind them."""
        return self._order.pause() if self._order else []
