"""A trading strategy: open at the best price, and give way as the slot runs out."""

from wattledger.engine import Strategy, Turn


class Patient(Strategy):
    def quote(self, turn: Turn) -> float:
        return turn.best + (turn.limit - turn.best) * turn.elapsed


STRATEGIES = {"patient": Patient}
