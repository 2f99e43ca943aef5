import math
import os

import pytest

import markovpi_eg
from markovpi_eg import ModelError
from markovpi_eg.language import limits
from support import EXAMPLES, mpeg, mpeg_json

pytestmark = pytest.mark.filterwarnings("error::markovpi_eg.ModelWarning")
MACHINE = "param fail = 1; Up = (fail).Down; Down = (3).Up; Unused = a<>; channel idle @ 2; measure up = count(Up);"
USER = 'import "lib/machine.pi"; init Up;'


@pytest.fixture
def write(tmp_path):
    def written(name, content):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    written("lib/machine.pi", MACHINE)
    return written


def up(model):
    return model.ctmc().steady().measures["up"]


def test_a_librarys_parameters_and_measures_are_the_models(write):
    path = write("model.pi", USER)
    assert up(markovpi_eg.load(path)) == pytest.approx(3 / 4)
    assert mpeg_json("steady", path, "-p", "fail=2")["measures"] == {"up": pytest.approx(3 / 5)}


def test_its_init_and_its_queries_are_left_out(write):
    write("lib/machine.pi", MACHINE + "init Nowhere; query q = S=? [ nothing ];")
    assert markovpi_eg.load(write("model.pi", USER + "query q = S=? [ up ];")).check().results == {
        "q": pytest.approx(3 / 4)
    }
    with pytest.raises(ModelError, match="no `init`"):
        markovpi_eg.load(write("model.pi", 'import "lib/machine.pi";')).ctmc()


def test_a_path_starts_at_the_importing_file_and_a_file_is_read_once(write, tmp_path):
    write("lib/a.pi", 'import "machine.pi"; import "../model.pi"; import "b.pi"; param a = 1;')
    write("lib/b.pi", 'import "./a.pi"; import "../link.pi"; param b = 2;')
    (tmp_path / "link.pi").symlink_to(tmp_path / "lib/machine.pi")
    model = markovpi_eg.load(write("model.pi", f'import "lib/a.pi"; {USER}'))
    assert model.imports == [str(tmp_path / "lib" / name) for name in ("machine.pi", "b.pi", "a.pi")]
    assert list(model.parameters) == ["fail", "b", "a"]


def test_a_link_imports_from_where_it_points(write, tmp_path):
    (link := tmp_path / "lib/link.pi").symlink_to(write("model.pi", USER))
    assert up(markovpi_eg.load(link)) == pytest.approx(3 / 4)


def test_a_text_imports_from_the_folder_of_its_name_or_else_the_present_one(write, tmp_path, monkeypatch):
    assert up(markovpi_eg.parse(USER, name=str(tmp_path / "unsaved.pi"))) == pytest.approx(3 / 4)
    monkeypatch.chdir(tmp_path)
    assert up(markovpi_eg.parse(USER)) == pytest.approx(3 / 4)
    assert "2 states" in mpeg("ctmc", "-", stdin=USER).stdout


def test_workers_need_no_file(write, tmp_path):
    model = markovpi_eg.load(write("model.pi", USER))
    (tmp_path / "lib/machine.pi").unlink()
    assert up(model.with_parameters({"fail": 9})) == pytest.approx(1 / 4)
    points = model.sweep({"fail": [1, 3]}, jobs=2).points
    assert [point.measures["up"] for point in points] == pytest.approx([3 / 4, 1 / 2])
    assert model.simulate([50], runs=400, seed=1, jobs=2).measures["up"] == [pytest.approx(3 / 4, abs=0.1)]


@pytest.mark.parametrize("name", ["my gates #1.pi", "a//b.pi", "it’s – ×;.pi", "größe.pi"])
@pytest.mark.parametrize("statement", ['import "{}";', "import /* it */ “{}”;"])
def test_a_path_is_taken_letter_for_letter(write, name, statement):
    write(name, MACHINE)
    assert up(markovpi_eg.load(write("model.pi", f"init Up; {statement.format(name)}"))) == pytest.approx(3 / 4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_library_has_an_encoding_of_its_own(write, encoding):
    write("lib/machine.pi", f"# Größe\r\n{MACHINE}\r\n".encode(encoding))
    assert up(markovpi_eg.load(write("model.pi", USER))) == pytest.approx(3 / 4)


@pytest.mark.parametrize(
    ("library", "model", "message"),
    [
        ("A = 0;\nB = (1).;", USER, r"machine.pi:2:9: unexpected `;`"),
        ("\nUp = (1).Gone;", USER, r"machine.pi:2:10: `Gone` is not defined"),
        ("Up = (1).A[0];\nA[n] = (1/n).0;", USER, r"machine.pi:2:10: in A\[0\], division by zero"),
        ("\n/* open", USER, r"machine.pi:2:1: this comment never ends"),
        ('\nimport "gone.pi";', USER, r"machine.pi:2:8: cannot read \S*lib/gone.pi: No such file"),
        (MACHINE, USER + "\nUp = 0;", r"model.pi:2:1: `Up` is already defined on line 1 of \S*machine.pi"),
        (MACHINE, USER + "\nB = Up(x);", r"(?s)model.pi:2:5: .*defined as `Up` on line 1 of \S*machine.pi"),
        (MACHINE, 'import "lib";', r"model.pi:1:8: \S*lib is not a file"),
        (MACHINE, r'import "lib\machine.pi";', r"Separate folders by `/`"),
        (MACHINE, 'import "lib/machine.pi;\ninit Up;', r"model.pi:1:8: this path is empty, or never ends"),
        (MACHINE, 'import "";', r"this path is empty"),
        (MACHINE, "import machine;", r"in double quotes"),
        (MACHINE, 'include "lib/machine.pi";', r'Write `import "gates.pi";`'),
        (b"\x89PNG\0\xff\xfe\xfa more", USER, r"model.pi:1:8: \S*machine.pi is not a text file"),
    ],
)
def test_an_error_points_into_the_file_that_holds_it(write, library, model, message):
    write("lib/machine.pi", library)
    with pytest.raises(ModelError, match=message):
        markovpi_eg.load(write("model.pi", model)).ctmc()


def test_a_pipe_is_not_waited_for(write, tmp_path):
    os.mkfifo(tmp_path / "pipe.pi")
    with pytest.raises(ModelError, match="is not a file"):
        markovpi_eg.load(write("model.pi", 'import "pipe.pi";'))


def test_the_limits_are_on_all_files_together(write):
    for name in "ab":
        write(f"{name}.pi", "#" * (limits.FILE_BYTES // 2))
    with pytest.raises(ModelError, match=r":2:8: with this file, the model is past the limit"):
        markovpi_eg.load(write("model.pi", 'import "a.pi";\nimport "b.pi";'))
    first, *_ = [write(f"{n}.pi", f'import "{n + 1}.pi";') for n in range(limits.FILES)]
    with pytest.raises(ModelError, match="limit of 1,000 files"):
        markovpi_eg.load(first)


def test_a_library_is_not_written_over(write, tmp_path):
    result = mpeg("ctmc", write("model.pi", USER), "--states", tmp_path / "lib/machine.pi")
    assert (result.exit_code, (tmp_path / "lib/machine.pi").read_text()) == (2, MACHINE)


def test_the_new_words_stay_free_as_names():
    text = """param real = 2; param function = 3; param import = 1;
        A[real] = (real).import<>.A[function]; init A[2] | !import(); measure m = count(A[2]) + import;
        query q = P=? [ "import" & "m" U "m" ];"""
    assert markovpi_eg.parse(text).check().results == {"q": 1}


def test_the_fault_tree_of_the_examples_has_its_closed_form():
    pump, supply, alarm, sensor = 1 / 4, 1 / 5, 1 / 8, 1 / 2  # in a year
    pumps = 3 * math.exp(-2 * pump) - 2 * math.exp(-3 * pump)
    power = math.exp(-supply) * (1 + 10 * -math.expm1(-supply / 10))
    watch = math.exp(-sensor) + sensor / (alarm + sensor) * -math.expm1(-alarm - sensor)
    found = markovpi_eg.load(EXAMPLES / "cooling.pi").check("unreliability").results
    assert found == {"unreliability": pytest.approx(1 - pumps * power * watch, rel=1e-9)}
