import pytest

from support.problems import run, write_problem


def verify(folder, capsys, name, encoding, stray=b"", column="T2"):
    changes = ('"hot"', f'"{name}"'), ('"T2"', f'"{column}"')
    path = write_problem(folder, *changes, header=f"T1,{column},Q")
    path.write_bytes(path.read_text(encoding="utf-8").encode(encoding) + stray)
    return run(capsys, "verify", path, "--json")


@pytest.mark.parametrize(
    ("name", "encoding", "stray", "line"),
    [
        ("überhitzt", "utf-8", b"# 60 \xb0C", 18),
        ("hot", "utf-8-sig", b"# 60 \xb0C", 18),
        ("перегрев", "cp1251", b"", 16),
        ("オーバーヒート", "cp932", b"", 16),
        ("过热", "gbk", b"", 16),
    ],
)
def test_garbled_names_are_refused(tmp_path, capsys, name, encoding, stray, line):
    result = verify(tmp_path, capsys, name, encoding, stray)
    assert result.status == 2
    assert f"not UTF-8, because of line {line}" in result.err


@pytest.mark.parametrize(("name", "encoding"), [("Größe ±1°", "cp1252"), ("Т1", "cp1251")])
def test_a_guess_that_may_be_right_is_stated(tmp_path, capsys, name, encoding):
    result = verify(tmp_path, capsys, name, encoding)
    read = name.encode(encoding).decode("cp1252")
    assert (result.status, result.json["certificates"][0]["name"]) == (0, read)
    assert f'read as Windows-1252: `name = "{read}"`' in result.json["warnings"][0]


@pytest.mark.parametrize(("column", "encoding"), [("Т2", "cp1251"), ("表", "cp932")])
def test_a_refusal_after_a_guess_names_the_encoding(tmp_path, capsys, column, encoding):
    result = verify(tmp_path, capsys, "hot", encoding, column=column)
    assert result.status == 2
    assert "save the file as UTF-8" in result.err


def test_comments_may_be_in_any_encoding(tmp_path, capsys):
    result = verify(tmp_path, capsys, "no. #1", "ascii", '# "перегрев"'.encode("cp1251"))
    assert (result.status, result.err) == (0, "")
