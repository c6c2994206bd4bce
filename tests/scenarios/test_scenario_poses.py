import pytest

from kilotwin import InputError, KilotwinWarning
from kilotwin.scenarios.schema.poses import read_poses

POSES = [(100.5, 200, 90), (1300, 40.25, -45)]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    return read_poses(tmp_path / "p.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "x_mm,y_mm,heading_deg\n100.5,200,90\n1300,40.25,-45\n",
        "100.5, 200, 90\n1300, 40.25, -45",
        "100,5;200;90\n1300;40,25;-45",
        "Départ, 2;;\r\n;;\r\nX (mm);Y (mm);Heading (°)\r\n100,5;200;90\r\n\r\n1300;40,25;-45;",
        "sep=;\nHEADING;X;Y\n90;100,5;200\n-45;1300;40,25\n",
        "x\ty\theading\tnote\n100.5\t200\t90\ta, b\n1300\t40.25\t-45\n",
        '"x","y","heading"\n"100,5","200","90"\n"1300","40,25","-45"\n',
        "# x y heading\n1.005e+02 2.0e+02  90\n# second\n1300 40.25 -45\n",
        ",uid,x_mm,y_mm,heading_deg\n0,1,1300,40.25,-45\n1,0,100.5,200,90\n",
    ],
)
def test_every_way_of_saving_gives_the_same_poses(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == POSES


def test_headings_may_be_left_out(tmp_path):
    assert read(tmp_path, "x,y,heading\n1.250,2,\n3,4,0\n") == [(1.25, 2, None), (3, 4, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("x,y\n", "holds no poses"),
        ("a,b\n1,2\n", "no header"),
        ("0,1,2,3\n", "more than 3 columns and no header"),
        ("x,y\n1,2\n\n3,nan\n", "line 4: 'nan' is not a number"),
        ("x,y\n#N/A,2\n3,4\n", "line 2: '#N/A' is not a number"),
        ("x,y\n1,\n", "line 2: the cell for y is empty"),
        ("x,y,headng\n1,2,90\n", "'headng' is unknown.*Did you mean 'heading'"),
        ("x,y,heading\n100,5,200,5,90\n", "separate the columns by semicolons"),
        ("x;y\n1,250;300\n", "decimals or thousands"),
        ("x;y\n1.250;300,5\n", "decimals or thousands"),
        ("x;y\n1.5;300,5\n", "also has decimal points"),
        ("x_m,y_m\n0.1,0.2\n", "'x_m' may not be in millimetres"),
        ("x,y,theta\n100,200,3.14\n", "'theta' may not be in millimetres or degrees"),
        ("x,y,X\n1,2,3\n", "two columns"),
        ("uid,x,y\n0,1,2\n0,3,4\n", "robot 0 has a second pose"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"(?s)p\.csv: .*{message}"):
        read(tmp_path, text)


def test_headings_that_look_like_radians_are_pointed_out(tmp_path, recwarn):
    for harmless in ("heading_deg\n1,2,1.57", "heading\n1,2,3", "heading\n1,2,1.57\n3,4,90"):
        read(tmp_path, f"x,y,{harmless}")
    assert not recwarn
    with pytest.warns(KilotwinWarning, match="'heading' looks like radians"):
        read(tmp_path, "x,y,heading\n100,200,1.57\n400,500,3.14\n")
