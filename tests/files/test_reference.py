import io

import numpy as np
import pytest

from steadyset.assembly import reference_of
from steadyset.errors import SettingsError
from steadyset.settings.model import Settings

NAMED = {"key_field": "Base", "id_field": "trip", "vector_field": "Lat,Lon", "score_field": "fare"}


def read_reference(path, fields):
    return reference_of(Settings(objective="k-medoid", reference=path, **fields))


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize("layout", [NAMED, {"key_field": "1", "vector_field": "2,3"}], ids=["names", "numbers"])
@pytest.mark.parametrize(
    "content",
    ["1,2\n3,4\n", "vector\n1 2\n3 4\n", '{"vector": [1, 2]}\n{"vector": [3, 4]}', npy([[1, 2], [3, 4]])],
    ids=["headerless", "column", "json", "npy"],
)
def test_a_plain_file_serves_all_keys_whatever_the_input_is_like(save, content, layout):
    ((key, matrix),) = read_reference(save(content), layout).items()
    assert (key, matrix.dtype, matrix.tolist()) == (None, np.float64, [[1, 2], [3, 4]])


def test_a_key_column_gives_each_key_its_own(save):
    found = read_reference(save("base,lon,lat\nall,2,1\nb,4,3\nall,6,5\n"), NAMED)
    assert {key: matrix.tolist() for key, matrix in found.items()} == {
        b"all": [[1, 2], [5, 6]],
        b"b": [[3, 4]],
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,x\n", "line 2.*'x'"),
        ("vector\n1 2\n3\n", "line 3.*2 numbers, and this 1"),
        ('{"vector": [1]}\n{"vector": [NaN]}', "line 2.*finite"),
        ('{"vector": [true]}', "line 1.*not a list of numbers"),
        ('{"Base": "a", "vector": [1]}\n{"vector": [1]}', "line 2.*key"),
        ("x,y\n1,2\n", "no column 'Lat'.*'x', 'y'"),
        ("lat,lon\n", "no points"),
        (npy(np.array([[{}]])), "Python objects"),
        (npy([[1.0, 2.0]])[:-3], "cut short"),
        (npy([1.0]), "shape"),
        (npy([[1.0], [np.inf]]), "row 2.*finite"),
    ],
    ids=lambda value: "npy" if isinstance(value, bytes) else None,
)
def test_a_reference_with_a_fault_is_refused(save, content, message):
    with pytest.raises(SettingsError, match=message):
        read_reference(save(content), NAMED)
