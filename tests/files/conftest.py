import pytest

from steadyset.files import BadRow, Layout, read_rows


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return save


@pytest.fixture
def read(save):
    return lambda content, **layout: list(read_rows(save(content), Layout(**layout)))


@pytest.fixture
def events(read):
    """Each row's event, or the line of a bad row."""
    return lambda content, **layout: [
        row.line if isinstance(row, BadRow) else row.event for row in read(content, **layout)
    ]
