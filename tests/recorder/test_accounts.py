"""Users, tokens and their file."""

import json
import os
import unicodedata
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macroblock as mb
from macroblock.recorder.accounts import Accounts

# As the first release writes it, but for the low cost. The password is RFC 7914's second vector.
VERSION_1 = {
    "version": 1,
    "users": {
        "ada": {
            "role": "admin",
            "scrypt": {
                "log_n": 10,
                "r": 8,
                "p": 16,
                "salt": b"NaCl".hex(),
                "hash": "fdbabe1c9d3472007856e7190d01e9fe7c6ad7cbc8237830e77376634b373162"
                "2eaf30d92e22a3886ff109279d9830dac727afb94a83ee6d8360cbdfa2cc0640",
            },
            "stamp": "01",
        }
    },
    "tokens": {
        "wall": {
            "role": "viewer",
            "sha256": "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
            "digest_key": "00",
            "stamp": "02",
        }
    },
}


@pytest.fixture
def accounts(tmp_path):
    (tmp_path / "accounts.json").write_text(json.dumps(VERSION_1))
    return Accounts(tmp_path)


def test_a_file_of_version_1_opens(accounts):
    assert accounts.sign_in("ada", "password").role == "admin"
    assert accounts.sign_in("ada", "Password") is None
    assert accounts.bearer("abc").name == "wall"
    assert accounts.first_password() is None


def test_a_change_raises_version_1_and_keeps_its_accounts(accounts):
    stamp = accounts.set_user("bo", "password", cameras=["door"]).stamp
    again = Accounts(accounts.path.parent)
    assert json.loads(again.path.read_text())["version"] == 2
    assert again.user("ada").stamp == "01" and again.bearer("abc").may_see("any")
    assert again.user("bo").may_see("door") and not again.user("bo").may_see("yard")
    assert again.set_user("bo", "another one").cameras == ("door",)
    assert again.set_user("bo", cameras=None).stamp != stamp and again.user("bo").may_see("yard")


def test_the_first_password_is_given_once_and_no_secret_is_stored(tmp_path):
    accounts = Accounts(tmp_path / "new")
    password, secret = accounts.first_password(), accounts.make_token("wall", "viewer")
    again = Accounts(tmp_path / "new")
    assert again.first_password() is None
    assert again.sign_in("admin", password) == again.user("admin") == again.users()[0]
    assert again.sign_in("nobody", password) is None
    assert password not in accounts.path.read_text() and secret not in accounts.path.read_text()
    assert list(accounts.path.parent.iterdir()) == [accounts.path]
    assert os.name != "posix" or accounts.path.stat().st_mode & 0o777 == 0o600


def test_the_stamp_follows_the_password_and_the_role(accounts):
    spelled_apart = [unicodedata.normalize("NFD", text) for text in ("Zoë", "pâssword")]
    made = accounts.set_user("Zoë", "pâssword")
    assert accounts.sign_in(*spelled_apart) == made and made.role == "viewer"
    assert accounts.set_user("Zoë", role="viewer") == made
    promoted = accounts.set_user("Zoë", role="admin")
    password = accounts.reset_password("Zoë")
    reset = accounts.sign_in("Zoë", password)
    assert reset.role == "admin" and len({made.stamp, promoted.stamp, reset.stamp}) == 3
    accounts.remove_user("ada")
    assert accounts.users() == [reset]


def test_tokens_are_told_apart_and_a_sensor_s_cannot_watch(accounts):
    other_process = Accounts(accounts.path.parent)
    with ThreadPoolExecutor() as pool:
        names = ["sensor", "viewer", "admin"]
        made = list(pool.map(accounts.make_token, names, names))
    assert [other_process.bearer(secret).role for secret in made] == names
    assert [bool(accounts.digest_key(name)) for name in [*names, "ada"]] == [0, 1, 1, 0]
    other_process.remove_token("viewer")
    assert [token.name for token in accounts.tokens()] == ["admin", "sensor", "wall"]
    assert not any(map(accounts.bearer, [made[1], "", "\ud800", made[0][:-1]]))


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("remove_user", ["ada"], "last admin"),
        ("set_user", ["ada", None, "viewer"], "last admin"),
        ("set_user", ["ada", None, "sensor"], "admin, viewer"),
        ("set_user", ["ada", "short"], "8 to 1,024"),
        ("set_user", ["bob"], "needs a password"),
        ("set_user", ["bob\n", "password"], "a user's name"),
        ("set_user", ["", "password"], "a user's name"),
        ("remove_user", ["bob"], "no user is called 'bob'"),
        ("reset_password", ["bob"], "no user is called 'bob'"),
        ("make_token", ["wall", "viewer"], "already"),
        ("make_token", ["a:b", "viewer"], "a token's name"),
        ("make_token", ["b", "root"], "admin, viewer, sensor"),
        ("remove_token", ["ada"], "no token"),
        ("make_token", ["b", "admin", ["door"]], "only a viewer"),
    ],
)
def test_a_wrong_change_says_why_and_changes_nothing(accounts, method, arguments, words):
    with pytest.raises(mb.SettingError, match=words):
        getattr(accounts, method)(*arguments)
    assert json.loads(accounts.path.read_text()) == VERSION_1
    assert [(user.name, user.role) for user in accounts.users()] == [("ada", "admin")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "line 1, column 1"),
        ('{"version": 3}', "its version is 3"),
        ('{"version": 1, "users": {"ada": {"role": "root"}}}', "users.ada.role"),
    ],
)
def test_a_damaged_file_is_refused_and_not_taken_for_an_empty_one(tmp_path, text, words):
    (tmp_path / "accounts.json").write_text(text)
    with pytest.raises(mb.InputError, match=words):
        Accounts(tmp_path)


@settings(max_examples=60)
@given(st.data())
def test_any_damage_is_refused_or_harmless(tmp_path, data):
    text = bytearray(json.dumps(VERSION_1).encode())
    text[data.draw(st.integers(0, len(text) - 1))] = data.draw(st.integers(0, 255))
    (tmp_path / "accounts.json").write_bytes(text)
    try:
        assert Accounts(tmp_path).bearer("wrong") is None
    except mb.InputError as error:
        assert "accounts.json" in str(error)
