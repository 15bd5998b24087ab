import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from geoscan import InputError
from geoscan.io import atomic, stamps
from geoscan.io.atomic import check_writable, replacing

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs modes, links and pipes")


def write(path, text="new"):
    with replacing(path) as partial:
        partial.write_text(text)
        return partial.stat().st_mode & 0o777


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o640])
def test_a_file_keeps_its_mode_and_is_private_while_written(tmp_path, mode):
    (path := tmp_path / "a").write_text("old")
    path.chmod(mode)
    assert write(path) == 0o600
    assert (path.stat().st_mode & 0o777, path.read_text()) == (mode, "new")


def test_a_new_file_has_the_usual_mode(tmp_path):
    write(tmp_path / "a")
    (tmp_path / "b").touch()
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "b").stat().st_mode


@posix
def test_what_cannot_be_written_is_refused_beforehand(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    (tmp_path / "store").mkdir()
    for name, message in (
        ("pipe", "a device or a pipe"),
        ("loop", "cannot be written"),
        ("x" * 300, "cannot be written"),
        ("store/blocks.csv", "lies in the input"),
    ):
        with pytest.raises(InputError, match=message):
            check_writable(tmp_path / name, [tmp_path / "store"])


@pytest.mark.parametrize(("refusals", "content"), [(2, "new"), (9, "old")])
def test_a_file_that_windows_holds_is_tried_again(tmp_path, monkeypatch, refusals, content):
    (path := tmp_path / "a").write_text("old")
    tries, replace, errors = [], Path.replace, []

    def held(partial, target):
        tries.append(target)
        if len(tries) <= refusals:
            raise PermissionError(13, "Access is denied")
        replace(partial, target)

    monkeypatch.setattr(atomic, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(Path, "replace", held)
    try:
        write(path)
    except PermissionError as error:
        errors.append("Close it in any program" in str(error))
    assert errors == [True] * (content == "old")
    assert (path.read_text(), list(tmp_path.iterdir())) == (content, [path])


def test_macos_is_asked_to_empty_the_drives_cache(monkeypatch):
    calls = []
    fcntl = SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda *given: calls.append(given))
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "fcntl", fcntl)
    atomic.flush(7)
    assert calls == [(7, 51)]


def test_a_stamp_vouches_for_nothing_where_ctime_is_creation(tmp_path, monkeypatch):
    (path := tmp_path / "a").write_text("old")
    old = stamps.checksum(path)
    path.write_text("new")
    monkeypatch.setattr(stamps, "CTIME_IS_CREATION", True)
    assert not stamps.is_unchanged(path, stamps.stamp(path), old)
    assert stamps.is_unchanged(path, stamps.stamp(path), stamps.checksum(path))
