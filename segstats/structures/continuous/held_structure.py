"""The former name of a `Continuous` structure with constraints."""

from segstats.factors.blocks import Blocks
from segstats.structures.continuous.constraints import Constraints
from segstats.structures.continuous.structure import Continuous


class HeldLines(Continuous):
    def __init__(self, blocks: Blocks, held: Constraints, min_size: int, held_size: int) -> None:
        super().__init__(blocks, min_size, held.origin, held, held_size)
        self.held = held
        self.sizes = (min_size, held_size)
