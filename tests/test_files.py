import pytest

from ecgnets import EcgnetsError
from ecgnets.files import atomic_path, write_text


def test_an_interrupted_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    def interrupted_write():
        with atomic_path(tmp_path / "result") as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    write_text(tmp_path / "result", "earlier")
    with pytest.raises(KeyboardInterrupt):
        interrupted_write()
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"result": "earlier"}


def test_an_impossible_place_is_explained(tmp_path):
    write_text(tmp_path / "folder" / "file", "")
    with pytest.raises(EcgnetsError, match="file: cannot create this folder"):
        write_text(tmp_path / "folder" / "file" / "inside", "")
    with pytest.raises(EcgnetsError, match="folder: cannot write this file"):
        write_text(tmp_path / "folder", "")
