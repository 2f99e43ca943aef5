import json
import math
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

import markovpi_eg
from markovpi_eg.errors import InputError
from markovpi_eg.formats.plots import check_plot_path, plot_bars, plot_curves
from support import mpeg

# matplotlib only warns when a layout collapses.
pytestmark = pytest.mark.filterwarnings("error")


def texts_in(path):
    return [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]


def test_paths_are_checked_beforehand(tmp_path, monkeypatch):
    check_plot_path(tmp_path / "p.SVG")
    with pytest.raises(InputError, match=r"must end in \.png or \.svg"):
        check_plot_path(tmp_path / "p.pdf")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r'pip install "\.\[plot\]"'):
        check_plot_path(tmp_path / "p.png")


def test_text_stays_text_whatever_the_users_settings(tmp_path):
    names = ["_hidden", r"$\oops$", "x<y>", "数'"]
    with matplotlib.rc_context({"text.usetex": True}):
        plot_curves(tmp_path / "p.svg", [0, 1], {name: [0, 1] for name in names}, "$t$", "$y$", "$a_b$.pi")
        assert matplotlib.rcParams["text.usetex"]
    assert {*names, "$t$", "$y$", "$a_b$.pi"} <= set(texts_in(tmp_path / "p.svg"))


def test_the_order_of_points_does_not_matter(tmp_path):
    plot_curves(tmp_path / "a.svg", [1, 2, 3], {"m": [4, 6, 5]}, "x", "y", "t", {"m": [1, 2, 3]})
    plot_curves(tmp_path / "b.svg", [3, 1, 2], {"m": [5, 4, 6]}, "x", "y", "t", {"m": [3, 1, 2]})
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()


@pytest.mark.parametrize("values", [[1.0], [math.nan] * 30 + [1.0] + [math.inf] * 30])
def test_a_point_without_neighbours_shows(tmp_path, values):
    plot_curves(tmp_path / "p.png", range(len(values)), {"m": values}, "x", "y", "t")
    pixels = imread(tmp_path / "p.png")
    left_of_legend = pixels[:, : pixels.shape[1] * 3 // 4]
    assert np.any(left_of_legend[..., 2] - left_of_legend[..., 0] > 0.3)


def test_many_long_names_fit(tmp_path):
    values = {"Client | " * 50 + f"Server[{n}]": float(n) for n in range(45)}
    plot_bars(tmp_path / "p.svg", values, "probability", "t")
    texts = texts_in(tmp_path / "p.svg")
    assert "probability (the 40 largest of 45)" in texts
    assert sum(text.endswith(("Server[44]", "Server[5]", "Server[4]")) for text in texts) == 2
    plot_curves(tmp_path / "p.svg", [0], {name: [100 + value] for name, value in values.items()}, "x", "y", "t")
    assert "the first 40 of 45" in texts_in(tmp_path / "p.svg")


def test_names_that_differ_only_in_the_middle_are_told_apart(tmp_path):
    plot_bars(tmp_path / "p.svg", {"A | " * 50 + middle + " | B" * 50: 0.5 for middle in "XY"}, "probability", "t")
    assert [text[:4] for text in texts_in(tmp_path / "p.svg") if text.startswith("#")] == ["#1 A", "#2 A"]


def test_nothing_to_show_is_no_error(tmp_path):
    plot_bars(tmp_path / "p.svg", {}, "", "")
    plot_bars(tmp_path / "p.svg", {"a": math.nan, "b": math.inf, "c": 0}, "", "")
    plot_curves(tmp_path / "p.svg", [], {}, "", "", "")
    plot_curves(tmp_path / "p.svg", [1, 2], {"m": [math.nan] * 2}, "", "", "", {"m": [math.nan] * 2})


_UNLIKE = "A = (1).B; B = (2).A; init A; measure a = count(A); measure b = count(B); measure k = 1000 * count(A);"


def legends(figure):
    return [[text.get_text() for text in axes.get_legend().get_texts()] for axes in figure.axes]


def test_measures_of_unlike_size_get_panels():
    chain = markovpi_eg.parse(_UNLIKE).ctmc()
    over_time = chain.transient("0:2:0.5")
    assert legends(over_time.plot()) == [["a", "b"], ["k"]]
    assert legends(over_time.only("k", "a").plot()) == [["k"], ["a"]]
    assert legends(over_time.plot(log="y")) == [["a", "b", "k"]]
    assert [len(axes.patches) for axes in chain.steady().plot().axes] == [2, 1]
    assert len(plot_bars(None, {f"m{power}": 100.0**power for power in range(20)}, "", "").axes) <= 5


def test_the_curves_of_one_measure_share_a_panel():
    model = markovpi_eg.parse("param r = 1; param s = 1; A = (r).A; init A; measure m = s;")
    assert legends(model.sweep({"r": [1, 2], "s": [1, 1000]}).plot()) == [["m, s=1", "m, s=1000"]]


def test_a_notebook_can_show_the_figure():
    figure = markovpi_eg.parse(_UNLIKE).ctmc().steady().plot()
    assert isinstance(figure, matplotlib.figure.Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("option", "axes"), [(["--log"], "y"), (["--log", "x"], "x"), (["--log=xy"], "xy")])
def test_logarithmic_axes(tmp_path, option, axes):
    path = tmp_path / "p.svg"
    arguments = "--time", "0,0.001,0.01,1", "--measure", "b", *option, "--plot", path, "--json"
    assert list(json.loads(mpeg("transient", "-", *arguments, stdin=_UNLIKE).stdout)["measures"]) == ["b"]
    texts = texts_in(path)
    assert texts.count("0.01") == len(axes) and "a" not in texts
    assert not any("$" in text for text in texts)


def test_what_cannot_be_shown():
    with pytest.raises(InputError, match="no value is positive"):
        plot_bars(None, {"a": 0}, "", "", log="y")
    with pytest.raises(InputError, match="no time is positive"):
        plot_curves(None, [0], {"a": [1]}, "time", "", "", log="x")
    assert "--plot" in mpeg("steady", "-", "--log", stdin=_UNLIKE).stderr
    assert "no measure `c`" in mpeg("steady", "-", "--measure", "a,c", stdin=_UNLIKE).stderr
