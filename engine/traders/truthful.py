"""Traders who seek no margin."""

from .strategy import Strategy, Turn


class Truthful(Strategy):
    def quote(self, turn: Turn) -> float:
        return turn.limit
