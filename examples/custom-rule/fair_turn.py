"""A validator rule: no home sells more than 1 kW to its neighbours, so that other sellers get a turn."""

from wattledger.validators import Proposal

MOST_W = 1_000


def fair_turn(proposal: Proposal) -> int:
    sold_wh = max(-proposal.net_wh[proposal.seller], 0)
    return MOST_W * proposal.slot_s // 3600 - sold_wh


RULES = {"fair_turn": fair_turn}
