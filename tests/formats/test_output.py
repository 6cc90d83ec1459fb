import os

import pytest

from qec_mite.formats.output import atomic_output


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "out"
    path.write_bytes(b"good")
    with pytest.raises(failure), atomic_output(path) as file:
        file.write(b"half")
        file.flush()
        raise failure
    assert path.read_bytes() == b"good"
    assert list(tmp_path.iterdir()) == [path]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_bytes(b"old")
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_output(link) as file:
        file.write(b"new")
    assert link.is_symlink() and target.read_bytes() == b"new"
    assert target.stat().st_mode & 0o777 == 0o640


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with atomic_output(pipe) as file:
            file.write(b"data")
        assert reader.read() == b"data"


@pytest.mark.parametrize("name", ["missing/out", "."])
def test_an_unusable_path_fails_before_the_work_and_is_named(tmp_path, name):
    with pytest.raises(OSError) as caught, atomic_output(tmp_path / name):
        pytest.fail("the block ran")
    assert caught.value.filename == str(tmp_path / name)
