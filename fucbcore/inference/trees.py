"""Groups of subjects, found by cutting for as long as the data show a difference."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array, Keys
from fucbcore.inference.sample import Mask, Sample
from fucbcore.inference.splits import Split, Splitter

Group = tuple[Mask, ...]  # for each covariate, the codes that it lets in
_MOST_LOOKED_AHEAD = 12  # covariates


def everyone(sample: Sample) -> Group:
    """Return the group that lets in every code of every covariate."""
    return tuple(np.ones(scale.size, dtype=bool) for scale in sample.scales)


def members(group: Group, sample: Sample) -> Mask:
    """Return which rows of the sample are in the group."""
    inside = np.ones(sample.size, dtype=bool)
    for allowed, codes in zip(group, sample.codes.T, strict=True):
        if not allowed.all():
            inside &= allowed[codes]
    return inside


def locate(groups: Sequence[Group], sample: Sample) -> Keys:
    """Return the number of each row's group, among groups that hold everyone once."""
    found = np.zeros(sample.size, dtype=np.int64)
    for number, group in enumerate(groups):
        found[members(group, sample)] = number
    return found


@dataclasses.dataclass(eq=False)
class GroupNode:
    """A group in a tree. `p_value` is that of cutting it, allowing for all cuts that were tried."""

    group: Group
    children: tuple["GroupNode", ...] = ()
    p_value: float = 1.0

    def nodes(self) -> Iterator["GroupNode"]:
        """Yield this node and all below it, with children before their parent."""
        for child in self.children:
            yield from child.nodes()
        yield self

    def leaves(self) -> list["GroupNode"]:
        return [node for node in self.nodes() if not node.children]


class Grower(NamedTuple):
    """Grows a tree of groups by cutting wherever the rows' scores differ.

    `scores` gives a group's scores, and a cut needs a p-value below `level`. With `for_gain`, cuts
    go where the best arm changes, and the first is made on any evidence.
    """

    scores: Callable[[Sample], Array]
    level: float
    fewest: int = 0
    smallest: int = 10
    for_gain: bool = False
    most_leaves: int = 32

    def _splits(self, rows: Sample, scores: Array) -> list[Split]:
        """Return the best cut of each covariate, with the clearest first."""
        splitter, count = Splitter(rows, scores, self.fewest, self.smallest), len(rows.scales)
        found = filter(None, (splitter.best(k, for_gain=self.for_gain) for k in range(count)))
        splits = [split._replace(p_value=count * split.p_value) for split in found]
        return sorted(splits, key=lambda split: (split.p_value, -split.statistic))

    def _looking_ahead(self, rows: Sample, scores: Array, split: Split) -> Split:
        """Return a cut as judged by the further cuts on its two sides.

        A cut that shows nothing by itself may uncover opposite differences there.
        """
        codes, left = rows.codes[:, split.covariate], split.left
        if rows.scales[split.covariate].cuts is not None:
            left = np.arange(len(left)) <= np.median(codes)
        product = 1.0
        for side in (left[codes], ~left[codes]):
            if np.bincount(rows.arm[side], minlength=rows.arms).min() < max(self.fewest, 1):
                return split
            within = self._splits(rows.take(side), scores[side])
            product *= min([1.0, *(inner.p_value for inner in within)])
        together = special.chdtrc(4, -2 * np.log(product + 1e-300))  # Fisher's method
        return split._replace(left=left, p_value=len(rows.scales) * float(together), gain=0.0)

    def _choose(self, rows: Sample, *, is_root: bool) -> Split | None:
        """Return the cut to make in these rows, or None if there is none."""
        scores = self.scores(rows)
        splits = self._splits(rows, scores)
        if clear := [split for split in splits if split.p_value < self.level]:
            return max(clear, key=lambda split: split.gain)
        if not (is_root and self.for_gain and splits):
            return None
        if 1 < len(rows.scales) <= _MOST_LOOKED_AHEAD:
            ahead = (self._looking_ahead(rows, scores, split) for split in splits)
            if (best := min(ahead, key=lambda split: split.p_value)).p_value < self.level:
                return best
        return splits[0]

    def grow(self, sample: Sample, start: Group | None = None) -> GroupNode:
        """Return the tree for `sample`, which has the rows of the group `start`.

        The clearest cuts are made first.
        """
        root = GroupNode(start or everyone(sample))
        waiting = [(root, sample, self._choose(sample, is_root=True))] if sample.scales else []
        for _ in range(self.most_leaves - 1):
            ready = [(split.p_value, k, split) for k, (*_, split) in enumerate(waiting) if split]
            if not ready:
                break
            _, position, split = min(ready)
            node, rows, _ = waiting.pop(position)
            node.p_value, k = split.p_value, split.covariate
            for side in (split.left, ~split.left):
                child = GroupNode((*node.group[:k], node.group[k] & side, *node.group[k + 1 :]))
                inside = rows.take(side[rows.codes[:, k]])
                node.children += (child,)
                waiting.append((child, inside, self._choose(inside, is_root=False)))
        return root
