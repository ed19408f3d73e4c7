"""The search of tests/support/hunt.py, kept short. benchmarks/dishonest_operator.py runs it for longer."""

import pytest
from dishonest import gains_micro
from forger import events_of
from hunt import MECHANISMS, EdgeAnswers, Hunt

from wattledger.replay import audit
from wattledger.replay.auditing import notices


@pytest.fixture(scope="module", params=MECHANISMS)
def hunt(request, tmp_path_factory):
    return Hunt(tmp_path_factory.mktemp("hunt"), request.param, {"run.slots": 2})


def test_a_plain_run_has_no_notice(hunt):
    report = audit(hunt.honest, strict=True, jobs=1)
    assert (report.findings, report.notices, report.ok) == ([], [], True)


def test_every_account_that_legal_moves_shift_is_named(hunt):
    outcomes = [hunt.history(seed) for seed in range(4)]
    assert [each for each in outcomes if each.unnamed] == []
    assert any(each.moved and not each.failed for each in outcomes)


def test_the_search_notices_an_audit_that_keeps_quiet(tmp_path, monkeypatch):
    monkeypatch.setattr(notices.NoticeList, "add", lambda self, found: None)
    hunt = Hunt(tmp_path, "cda", {"run.slots": 2})
    assert any(hunt.history(seed).unnamed for seed in range(6))


def test_answers_at_the_edge_of_the_tolerances_skim_under_a_thousandth_unnoticed(hunt):
    victim = hunt.homes[0] if hunt.mechanism == "net" else None  # not all prices can move by a millionth
    path = hunt.run("edge", EdgeAnswers(1, victim))
    skimmed_micro = sum(max(each, 0) for each in gains_micro(hunt.honest, path).values())
    report = audit(path, jobs=1)
    assert report.findings == [] and events_of(path) != events_of(hunt.honest)
    noticed_micro = sum(each.amount_micro for each in report.notices if each.kind == "tolerated-answer")
    assert skimmed_micro - noticed_micro < hunt.turnover_micro / 1000


def test_what_the_slack_of_older_terms_moves_is_a_notice(tmp_path):
    hunt = Hunt(tmp_path, "cda", {"run.slots": 2, "market.refill": False})
    path = hunt.run("edge", EdgeAnswers(1))
    skimmed_micro = sum(max(each, 0) for each in gains_micro(hunt.honest, path).values())
    (notice,) = audit(path, jobs=1).notices
    assert notice.kind == "tolerated-answer" and skimmed_micro > hunt.turnover_micro / 1000
    assert notice.amount_micro == pytest.approx(skimmed_micro, rel=0.05)
