import errno

import pytest

from opalg.io.output import atomic_write, check_output, unused_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write(path, *, meanwhile=lambda: None, overwrite=False):
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(b"new")
        meanwhile()


def test_the_file_appears_only_when_complete(tmp_path):
    path = tmp_path / "out"
    with atomic_write(path) as file:
        file.write(b"new")
        assert not path.exists()
    assert contents(tmp_path) == {"out": b"new"}


def test_the_file_gets_the_usual_permissions(tmp_path):
    write(tmp_path / "out")
    (tmp_path / "plain").touch()
    assert (tmp_path / "out").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_an_existing_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")
    with pytest.raises(FileExistsError):
        write(path)
    assert contents(tmp_path) == {"out": b"old"}
    write(path, overwrite=True)
    assert contents(tmp_path) == {"out": b"new"}


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "out"
    with pytest.raises(FileExistsError):
        write(path, meanwhile=lambda: path.write_bytes(b"theirs"))
    assert contents(tmp_path) == {"out": b"theirs"}


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_write_leaves_the_folder_as_it_was(tmp_path, error):
    def fail():
        raise error

    (tmp_path / "out").write_bytes(b"old")
    with pytest.raises(type(error)):
        write(tmp_path / "out", meanwhile=fail, overwrite=True)
    assert contents(tmp_path) == {"out": b"old"}


def test_an_input_is_protected_under_any_name(tmp_path):
    source = tmp_path / "in"
    source.touch()
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for name in ["in", "sub/../in", "soft", "hard"]:
        with pytest.raises(ValueError, match="is an input"):
            check_output(tmp_path / name, inputs=[tmp_path / "absent", source], overwrite=True)


def test_an_impossible_output_is_refused(tmp_path):
    with pytest.raises(ValueError, match="is a folder"):
        check_output(tmp_path, overwrite=True)
    with pytest.raises(FileNotFoundError, match="no folder"):
        check_output(tmp_path / "absent" / "out")


def test_unused_path_counts_up(tmp_path):
    for expected in ["a.png", "a-2.png", "a-3.png"]:
        path = unused_path(tmp_path / "a.png")
        assert path == tmp_path / expected
        path.touch()
