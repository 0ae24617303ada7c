import os
import threading

import pytest

import macroblock as mb
from macroblock.containers.output import whole_file, whole_files


@pytest.mark.parametrize("failure", [KeyboardInterrupt, SystemExit, mb.MalformedError])
def test_a_failure_leaves_the_old_file_and_nothing_else(failure, tmp_path):
    (tmp_path / "old").write_bytes(b"old")
    for name in ("old", "new"):
        with pytest.raises(failure), whole_file(tmp_path / name, overwrite=True) as file:
            file.write(b"half")
            raise failure
    with pytest.raises(failure), whole_files(tmp_path / "deep" / "folder") as scratch:
        (scratch / "image").touch()
        raise failure
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("old", b"old")]


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(mb.FileError, match="exists already"), whole_file(tmp_path / "out"):
        (tmp_path / "out").write_bytes(b"theirs")
    assert (tmp_path / "out").read_bytes() == b"theirs"


def test_overwriting_follows_a_link_and_keeps_the_mode(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    with whole_file(tmp_path / "link", overwrite=True) as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == b"new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append((tmp_path / "pipe").read_bytes()))
    reader.start()
    with whole_file(tmp_path / "pipe") as file:
        file.write(b"bytes")
    reader.join()
    assert received == [b"bytes"]


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with (
        pytest.raises(mb.FileError, match="out: No such file"),
        whole_file(tmp_path / "no" / "out"),
    ):
        pass
    with pytest.raises(mb.FileError, match="directory"), whole_file(tmp_path):
        pass
