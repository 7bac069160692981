"""Taking in stretches of a run in order, in bounded memory."""

from collections.abc import Iterable

from bayestre.data.digest.raw import Raw, joined
from bayestre.data.digest.reduced import Reduced, combined, reduced

#: Numbers reduced at a time, weights included. Fewer would spend more of the time on merging.
BATCH = 1 << 23
#: Up to here the samples take no more room than their groups would, so they are kept.
MOST_RAW = 1 << 19
#: Parts merged at a time. Each merge blurs a little, so there should be few.
FAN_IN = 8
_MOST_LOOSE = 256

Content = Raw | Reduced


class Accumulator:
    def __init__(self) -> None:
        self.count = 0
        self._parts: list[Reduced] = []
        self._waiting: list[Raw] = []
        #: The samples in `_waiting`, and how many of its last pieces are as they came.
        self._waiting_count = self._loose = 0

    def add(self, content: Content) -> None:
        """Raw samples are copied, if they are kept at all."""
        if isinstance(content, Reduced):
            self._flush()
            self.count += content.count
            self._keep(content)
            return
        start, batch = 0, BATCH if content.weights is None else BATCH // 2
        while start < content.count:
            piece = content.cut(start, start + batch - self._waiting_count)
            start += piece.count
            self.count += piece.count
            self._waiting_count += piece.count
            self._waiting.append(piece if self._waiting_count == batch else piece.copy())
            self._loose += 1
            if self._waiting_count == batch:
                self._flush()
            elif self._loose == _MOST_LOOSE:  # a tiny piece costs far more than its numbers
                self._waiting[-self._loose :] = [joined(self._waiting[-self._loose :])]
                self._loose = 0

    def content(self) -> Content:
        """All that was added. Asking does not change what later additions lead to."""
        if not self._waiting:
            return combined(self._parts)
        raw = joined(self._waiting)
        if not self._parts and raw.count <= MOST_RAW:
            return raw
        return combined([*self._parts, reduced(raw, self.count)])

    def _flush(self) -> None:
        if self._waiting:
            part = reduced(joined(self._waiting), self.count)
            self._waiting, self._waiting_count, self._loose = [], 0, 0
            self._keep(part)

    def _keep(self, part: Reduced) -> None:
        self._parts.append(part)
        if len(self._parts) > FAN_IN:
            self._parts = [combined(self._parts)]


def in_sequence(contents: Iterable[Content]) -> Content:
    """Join stretches whose chains and steps are numbered alike."""
    total = Accumulator()
    for content in contents:
        total.add(content)
    return total.content()


def side_by_side(contents: Iterable[Content]) -> Content:
    """Join separate runs: the chains of each come after those of the one before."""
    total, chains = Accumulator(), 0
    for content in contents:
        total.add(content.shifted(chains))
        chains += content.chains
    return total.content()
