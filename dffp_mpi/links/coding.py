"""Messages in fewer bits. Both ends of a link hold a running copy, and only its coded difference is sent.

What a message leaves out or rounds away stays in the next difference, so the copy is exact in the limit.
"""

import math

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Rows, Stack, Vector
from dffp_mpi.kernels.compiling import bind, kernel


class Coder:
    """A row for each copy. Row r codes `message[which[r]]`, as `vectors` vectors and then `riders` exact numbers.

    Attributes:
        sent: the copy with this round's difference added, which is what a receiver hears.
        sizes: in bytes.
        copies, riders: what both ends hold. They move on only where a message is `delivered`.
    """

    def __init__(
        self, message: Rows, which: Indices, delivered: Flags, bits: Vector, keep: Vector, lengths: Indices,
        vectors: int, riders: int, coded: bool,
    ) -> None:  # fmt: skip
        """A vector is 0 past its row's length. Unless some link of the graph is `coded`, only `sizes` is worked out."""
        count, width = which.size, message.shape[1]
        entries = (width - riders) // vectors
        self.sent, self.copies = np.zeros((count, coded * width)), np.zeros((count, coded * vectors * entries))
        self.riders, self.sizes = np.zeros((count, riders)), np.zeros(count)
        kept = np.ceil(keep * lengths * (1 - 1e-12)).astype(np.int64)
        # The places of the kept entries go as a list or as a mask. One bit, or the scale's sign, says "afresh".
        places = np.where(kept < lengths, np.minimum(kept * np.frexp(lengths - 1)[1], lengths), 0)
        scale = np.where(bits < 64, 64, kept < lengths) * (lengths > 0)
        fixed = np.ceil((vectors * (kept * bits + places + scale) + riders) / 8)
        self._weighing = which, fixed, delivered, self.riders, self.sizes, width - riders
        self._steps = [bind(_weigh, message, *self._weighing, np.ones(count, dtype=bool), False)]
        if coded:
            change, ranked = np.zeros((2, count, vectors, entries))
            self._steps.append(bind(_subtract, message, which, self.copies, self.sent, change))
            if (kept < lengths).any():
                kept = np.maximum(kept, 1)
                self._steps += [lambda: np.abs(change, out=ranked).sort(), bind(_thin, ranked, kept, change)]
            self._steps.append(bind(_round, bits, kept, change))
            self._steps.append(bind(_add, message, which, change, delivered, self.sent, self.copies))

    def weigh_in(self, rows: Rows, rewritten: Flags) -> None:
        """Find the riders there from now on, and look at them only where they were `rewritten` since a delivery."""
        self._steps[0] = bind(_weigh, rows, *self._weighing, rewritten, True)

    def code(self) -> None:
        for step in self._steps:
            step()


@kernel
def _subtract(message: Rows, which: Indices, copies: Rows, base: Rows, change: Stack) -> None:
    """A copy that is further from its vector than 0 is, as after a blow-up that a method undid, starts afresh."""
    rows, vectors, entries = change.shape
    for r in range(rows):
        for v in range(vectors):
            part = slice(v * entries, (v + 1) * entries)
            vector, copy, start, out = message[which[r], part], copies[r, part], base[r, part], change[r, v]
            size = apart = 0.0
            for j in range(entries):
                size += abs(vector[j])
                apart += abs(vector[j] - copy[j])
            for j in range(entries):
                start[j] = copy[j] if apart <= size else 0.0
                out[j] = vector[j] - start[j]


@kernel
def _thin(ranked: Stack, kept: Indices, change: Stack) -> None:
    """Keep the largest entries, and of equal ones the first."""
    rows, vectors, entries = change.shape
    for r in range(rows):
        for v in range(vectors):
            least, ties = ranked[r, v, entries - kept[r]], 0
            for j in range(entries - kept[r], entries):
                ties += ranked[r, v, j] == least
            for j in range(entries):
                size = abs(change[r, v, j])
                ties -= size == least
                if size < least or (size == least and ties < 0):
                    change[r, v, j] = 0.0


@kernel
def _round(bits: Vector, kept: Indices, change: Stack) -> None:
    """To the nearest of even levels up to the largest entry. One bit is a sign, on the entries' mean size."""
    rows, vectors, entries = change.shape
    for r in range(rows):
        for v in range(vectors if bits[r] < 64 and entries else 0):
            out, largest, total = change[r, v], 0.0, 0.0
            if bits[r] == 1:
                for j in range(entries):
                    total += abs(out[j])
                for j in range(entries):
                    if out[j] != 0 or kept[r] == entries:
                        out[j] = math.copysign(total / kept[r], out[j])
            else:
                for j in range(entries):
                    largest = max(largest, abs(out[j]))
                step = max(largest / (2.0 ** (bits[r] - 1) - 1), 1e-300)
                for j in range(entries):
                    out[j] = step * np.rint(out[j] / step)


@kernel
def _add(message: Rows, which: Indices, change: Stack, delivered: Flags, sent: Rows, copies: Rows) -> None:
    rows, vectors, entries = change.shape
    for r in range(rows):
        for v in range(vectors):
            out = sent[r, v * entries :]
            for j in range(entries):
                out[j] += change[r, v, j]
        for j in range(vectors * entries, sent.shape[1]):
            sent[r, j] = message[which[r], j]
        if delivered[r]:
            for j in range(copies.shape[1]):
                copies[r, j] = sent[r, j]


@kernel
def _weigh(
    message: Rows, which: Indices, fixed: Vector, delivered: Flags, riders: Rows, sizes: Vector, first: int,
    rewritten: Flags, clears: bool,
) -> None:  # fmt: skip
    """A rider is sent only if it has changed."""
    for r in range(which.size):
        sizes[r] = fixed[r]
        if rewritten[r]:
            now, known = message[which[r], first:], riders[r]
            rewritten[r] = not (clears and delivered[r])
            for j in range(known.size):
                sizes[r] += 8 * (now[j] != known[j])
                known[j] = now[j] if delivered[r] else known[j]
