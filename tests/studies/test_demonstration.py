import pytest


@pytest.mark.parametrize(
    ("words", "cause"), [(["--out=notes.txt"], "is not a folder"), (["--set=nope=1"], "unknown key nope")]
)
def test_a_bad_demo_names_the_cause_and_leaves_nothing(cli, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    result = cli("demo", *words)
    assert (result.exit_code, cause in result.stderr) == (2, True), result.output
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("notes.txt", "mine")]
