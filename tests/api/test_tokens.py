"""The lines of a token file, as people type them."""

import pytest

from pwe3app.api.tokens import BadTokenFile, read_token_file

SECRET = "b82d4e6a15/f9a1+c77e0="


def read(folder, line):
    (folder / "tokens").write_text(f"# The desk\n{line}\n", encoding="utf-8")
    return read_token_file(str(folder / "tokens"))


@pytest.mark.parametrize(
    ("rest", "role", "actor"),
    [
        ("", "full", "token on line 2"),
        (",read-only", "read-only", "token on line 2"),
        (", Read Only", "read-only", "token on line 2"),
        (";readonly;", "read-only", "token on line 2"),
        (":read_only", "read-only", "token on line 2"),
        (" name=noc", "full", "noc"),
        (" read-only name=zoë@example.net", "read-only", "zoë@example.net"),
        (" name=noc read-only", "read-only", "noc"),
        (",name=noc,read-only", "read-only", "noc"),
        ('\tname = "Night shift" | read-only  # until May', "read-only", "Night shift"),
    ],
)
def test_what_follows_a_token(tmp_path, rest, role, actor):
    token = SECRET.rstrip("=")
    assert read(tmp_path, token + rest) == ({token: (role, actor, None)}, [])
    assert read(tmp_path, SECRET + rest) == ({SECRET: (role, actor, None)}, [])


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("s3cret", "is short"),
        (f'"{SECRET}" read-only', "is quoted"),
        (f"{SECRET},read-onyl", "has a separator"),
    ],
)
def test_a_doubtful_token_is_warned_of_and_not_shown(tmp_path, line, warning):
    (text,) = read(tmp_path, line).warnings
    assert f"tokens:2: the token {warning}" in text
    assert SECRET not in text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{SECRET} name=noc read-onyl", "put a name of several words in quotes"),
        (f"{SECRET} name=", "a name must have 1 to 64"),
        (f"{SECRET} read-only full", "expected a token"),
        ("name=noc", "expected a token"),
        (f"{SECRET} name=a\n{SECRET} name=b", "on an earlier line"),
    ],
)
def test_a_line_that_could_give_the_wrong_access_is_refused(tmp_path, line, cause):
    with pytest.raises(BadTokenFile, match=cause):
        read(tmp_path, line)
