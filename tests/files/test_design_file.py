import ntpath

import pytest

from ptspice import Design


@pytest.mark.parametrize("content", [b"", b"\xef\xbb\xbf\r\n", b"\xff\xfe", b"# exported\n"])
def test_an_empty_file_is_the_default_design_with_a_warning(cli, tmp_path, content):
    (tmp_path / "board.toml").write_bytes(content)
    assert Design.load("board.toml") == Design()
    outcome = cli("verify", "board.toml", "--set", "gain=tanh", "--json")
    assert outcome.exit_code == 0
    assert "board.toml is empty" in outcome.json["warnings"][0]


def test_a_file_with_a_key_is_not_called_empty(cli, tmp_path):
    (tmp_path / "board.toml").write_text('gain = "tanh"')
    assert "empty" not in cli("verify", "board.toml").stdout


def test_a_design_copied_with_its_markdown_fence(tmp_path):
    (tmp_path / "board.toml").write_text("```toml\nR2 = 380\n[drift]\nCp1 = 6pF\n```\n")
    assert Design.load(tmp_path / "board.toml") == Design(R2=380, drift={"Cp1": 6e-12})


def test_a_model_on_another_drive_keeps_its_whole_path(tmp_path, monkeypatch):
    monkeypatch.setattr("os.path.relpath", lambda path, start: ntpath.relpath(f"D:{path}", f"C:{start}"))
    Design(model=tmp_path / "fet.lib").save(tmp_path / "out" / "board.toml")
    assert Design.load(tmp_path / "out" / "board.toml").model == str(tmp_path / "fet.lib")
