import random
import unicodedata
from pathlib import PurePosixPath, PureWindowsPath

import pytest

from myokit_bocf._files import file_names


@pytest.mark.parametrize(
    ("ids", "names"),
    [
        (["sr001", "Patient 7", "1.5", "a_b-c"], ["sr001", "Patient 7", "1.5", "a_b-c"]),
        (["a/b", "a_b"], ["a_b-2", "a_b"]),
        (["a", "A", "a-2", "a"], ["a", "A-3", "a-2", "a-4"]),
        (["CON", "aux.txt", "com1", "console"], ["_CON", "_aux.txt", "_com1", "console"]),
        (["..", "-rf", "C:x", ""], ["__", "_rf", "C_x", "_"]),
    ],
)
def test_names(ids, names):
    assert file_names(ids) == names


def test_any_ids_give_distinct_files_in_the_folder():
    rng = random.Random(0)
    pieces = [*"aA./\\: \0\n*?~-2ßé\udc80", "SS", "e\u0301", "..", "nul", "界" * 99]
    ids = ["".join(rng.choices(pieces, k=rng.randint(0, 4))) for _ in range(5000)]
    names = [f"{name}.mmt" for name in file_names(ids)]
    assert len({unicodedata.normalize("NFD", name).casefold() for name in names}) == len(ids)
    for name in names:
        assert PurePosixPath(name).name == PureWindowsPath(name).name == name
        assert name.isprintable() and len(name.encode()) < 255
        assert set(name).isdisjoint('<>:"|?*')
        assert name.split(".")[0].strip().lower() not in ("", "nul")
