"""One draw of the parameters, laid out as the kernels read it."""

import numpy as np

from ..jit import Floats
from ..lanes import new_block
from .careers import FIRM, WORKER
from .kernels import NEVER, SHARE, Candidates, Kinds, Labels
from .parameters import Model, Parameters
from .singles import WIDTH, Singles


def blocks_for(candidates: int) -> int:
    return -(-candidates // WIDTH)


def new_singles(rows: int) -> Singles:
    """Zeros whose rows are single cache lines."""
    return new_block(rows).view(np.float32)


class Layout:
    """The arguments of `weigh` for workers and for firms, and of `draw_matches`."""

    def __init__(self, model: Model, drawn: Parameters, labels: Labels) -> None:
        self._model, self._drawn, self._labels = model, drawn, labels
        self._effects = model.split(drawn.effects)
        of_matches = drawn.log_next[:, : model.states].reshape(*model.shape, -1)
        # By worker type, class, match type and slot.
        self._table = np.concatenate([of_matches, drawn.log_matches[..., None]], axis=3)

    def for_owners(self, firms: bool) -> Candidates:
        drawn, labels, own, other = self._drawn, self._labels, int(firms), int(not firms)
        if firms:
            events, left = drawn.log_next[:, :, : self._model.classes], labels.worker_type
        else:
            events = drawn.log_next[:, self._model.states :].transpose(1, 2, 0)
            left = np.arange(len(events), dtype=np.uint16)
        return Candidates(
            effect=_in_lanes(self._effects[own]),
            prior=_in_lanes(drawn.log_classes if firms else drawn.log_types, NEVER),
            table=_in_lanes(self._table.transpose(other, 3, 2, own), inner=True),
            match_effect=self._effects[2].astype(np.float32),
            other=WORKER if firms else FIRM,
            other_type=labels[other],
            other_effect=self._effects[other],
            event_table=_in_lanes(events),
            left=left,
            stride=events.shape[1],
            right=labels.state if firms else labels.firm_class,
            firm_class=labels.firm_class,
        )

    def for_matches(self) -> Kinds:
        (worker, firm, match), (types, classes, kinds) = self._effects, self._model.shape
        table = _in_lanes(self._table.transpose(0, 1, 3, 2))
        by_slot = table.reshape(types, classes, classes + SHARE + 1, -1)
        by_slot[:, :, -1, kinds:] = NEVER
        return Kinds(kinds, _in_lanes(match), table, worker, firm)


def _in_lanes(values: Floats, padding: float = 0.0, inner: bool = False) -> Singles:
    """Cut the last axis into blocks. With `inner`, the axis before it varies within a block."""
    *outer, count = values.shape
    padded = np.full((*outer, blocks_for(count) * WIDTH), padding)
    padded[..., :count] = values
    cut = padded.reshape(*outer, -1, WIDTH)
    cut = cut.swapaxes(-2, -3) if inner else cut
    block = new_singles(cut.size // WIDTH)
    block.reshape(cut.shape)[...] = cut
    return block
