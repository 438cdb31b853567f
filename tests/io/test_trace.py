import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.io.trace import read_trace, write_trace

TRACE = [[1.5, -2, 0.25], [0, 3.125, -1]]
PLAIN = "phase,read,rotation\n1.5,-2,0.25\n0,3.125,-1\n"


def read(tmp_path, content):
    path = tmp_path / "trace.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace(path)


@pytest.mark.parametrize(
    "content",
    [
        *(
            PLAIN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        PLAIN.upper().replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        PLAIN.replace(",", "  "),
        "# " + PLAIN.replace(",", " "),
        PLAIN.replace("-", "\N{MINUS SIGN}"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Phase tracker export, subject 3\n\n" + PLAIN.replace("\n", "\n,,\n\n"),
        "Motion,2024\n" + PLAIN,
        "1.5,-2,0.25\n0,3.125,-1",
        "My scan\n1,5;-2;0,25\n0;3,125;-1",
        '"phase","read","rotation"\n"1,5","-2","0,25"\n"0","3,125","-1"',
        "Angle (°);Read shift [px];PhaseShift\n0,25;-2;1,5\n-1;3,125;0".encode("cp1252"),
        ",time (s),phase,read,rotation,note\n0,0.1,1.5,-2,.25,ok\n1,0.2,0,3125e-3,-1,",
        "line,phase,read,rotation\n8,0,3.125,-1\n7,1.5,-2,0.25",
    ],
)
def test_every_usual_form_gives_the_same_numbers(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), TRACE)


def test_missing_columns_are_zero_and_radians_become_degrees(tmp_path):
    np.testing.assert_allclose(read(tmp_path, f"rotation (rad)\n{np.pi}"), [[0, 0, 180]])
    np.testing.assert_array_equal(read(tmp_path, "1,2\n3,4"), [[1, 2, 0], [3, 4, 0]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        (b"PK\3\4\0\0", "no table in plain text"),
        ("x,y\n1,2", "column 'x'"),
        ("phase,read,rotaton\n1,2,3", "column 'rotaton'"),
        ("phase (mm),read (mm)\n1,2", "unit of the column 'phase"),
        ("phase,read\nmm,mm\n1,2", "more than one row"),
        ("phase,PE\n1,2", "Two columns"),
        ("phase,read\n1,5,2,5", "decimal commas"),
        ("1,5,2,5", "4 columns and no header"),
        ("phase;read\n1.234,5;2", "Line 2 has '1.234,5'"),
        ("phase,read\n1,2\n3,\n", "Line 3 has nothing as its read"),
        ("phase,read\n1,2\nnan,1", "Line 3 has 'nan'"),
        ("phase,read\nn/a,n/a\n1,2", "more than one row"),
        ("line,phase\n1,2\n3,4", "skips or repeats"),
        ("# napari-kspace trace version 2\n" + PLAIN, "version 2"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(nk.KspaceError, match=cause):
        read(tmp_path, content)


def test_what_is_written_is_read_back_and_not_overwritten(tmp_path, rng):
    trace = rng.standard_normal((9, 3))
    write_trace(tmp_path / "t.csv", trace)
    np.testing.assert_allclose(read_trace(tmp_path / "t.csv"), trace, rtol=1e-8)
    with pytest.raises(nk.KspaceError, match="exists"):
        write_trace(tmp_path / "t.csv", trace)
