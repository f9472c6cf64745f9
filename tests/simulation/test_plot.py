import numpy as np
import pytest

import sep
from sep.display.selection import choose_variables
from tests.simulation.results import autoregression, floored, make_result

PNG = b"\x89PNG"


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def shaded(axes):
    bars = [path.vertices[:, 0] for bars in axes.collections for path in bars.get_paths()]
    return [(bar.min(), bar.max()) for bar in bars if bar.size]


def test_spells_are_shaded_and_the_longest_has_a_close_up():
    x = autoregression(0.5, (2, 300))
    binds = np.zeros(x.shape, bool)
    binds[0, 5:8] = binds[1, 10:12] = binds[1, 100:106] = True
    result = make_result({"x": x}, {"ZLB": ("x", binds)}, labels={"x": "Policy rate, % a year"})
    figure = sep.plot(result)
    whole, _, close_up = figure.axes
    assert titles(figure) == [
        "Policy rate (x)",
        "Distribution",
        "Longest spell: 6 periods at 'ZLB'",
    ]
    assert (whole.get_ylabel(), whole.get_xlabel()) == ("% a year", "Period")
    assert legend(figure) == ["simulated path", "steady state", "at the bound 'ZLB'"]
    assert "replication 2" in figure.get_suptitle()
    np.testing.assert_array_equal(whole.lines[0].get_ydata(), x[1])
    assert shaded(whole) == [(10.5, 12.5), (100.5, 106.5)]
    assert shaded(close_up) == [(100.5, 106.5)]
    np.testing.assert_array_equal(close_up.lines[0].get_ydata(), x[1, 92:114])


def test_a_long_run_is_thinned_but_keeps_its_extremes():
    result = floored(100_000)
    figure = sep.plot(result, variables="x")
    drawn = np.concatenate([line.get_ydata() for line in figure.axes[0].lines])
    assert len(drawn) < 2000
    assert (drawn.min(), drawn.max()) == (result["x"].min(), result["x"].max())
    assert "without the bound: range and mean of each 500 periods" in legend(figure)


def test_no_bar_of_a_distribution_reaches_past_the_bound():
    bounded, _, free, _ = sep.plot(floored(1000, level=-2), variables="x").axes[1].patches
    shares, edges, _ = bounded.get_data()
    assert edges[:-1][shares > 0].min() == pytest.approx(-2)
    assert [shares.sum(), free.get_data().values.sum()] == pytest.approx([100, 100])


def test_a_sweep_has_a_line_for_each_setting_of_its_other_dimensions():
    x = autoregression(0.5, (3, 2, 400))
    cells = {"order": [5, 0, 1], "hybrid": [0, 2]}
    figure = sep.plot(make_result({"x": x}, {"floor": ("x", x < 0)}, cells=cells))
    assert titles(figure) == ["x: mean", "x: s.d.", "Time at the bound 'floor'"]
    assert legend(figure) == ["hybrid 0", "hybrid 2"]
    line = figure.axes[0].containers[1].lines[0]
    assert list(line.get_xdata()) == pytest.approx([0, 1, 5], abs=0.05)
    assert list(line.get_ydata()) == pytest.approx(x[[1, 2, 0], 1].mean(axis=1))


def test_a_failed_cell_is_marked():
    status = np.zeros((2, 20))
    status[1, 10:] = -1
    result = make_result({"x": np.ones((2, 20))}, cells={"hybrid": ["2", "fitted"]}, status=status)
    result.coords["failure_message"] = ("hybrid", ["", "no solution"])
    figure = sep.plot(result)
    assert "1 of 2 paths failed" in figure.get_suptitle()
    assert any("failed" in entry for entry in legend(figure))


def test_default_variables_are_the_bounded_then_the_customary_and_constants_last():
    names = ["still", "helper", "other", "spare", "C", "debt"]
    paths = {name: autoregression(0, 50) * (name != "still") for name in names}
    result = make_result(paths, {"limit": ("debt", np.zeros(50))})
    assert choose_variables(result) == ["debt", "C", "helper", "other"]
    assert choose_variables(result.assign_attrs(featured="spare")) == ["debt", "spare"]
    assert choose_variables(result.assign_attrs(featured="spare debt")) == ["spare", "debt"]
    assert choose_variables(result, "all") == names


def test_users_words_are_not_mathematics(tmp_path):
    label = r"Price in $ and \bad{ $, 円"
    result = make_result({"_x": np.arange(3.0)}, labels={"_x": label}, model=r"$\bad$")
    figure = sep.plot(result, tmp_path / "new folder" / "picture.PNG")
    assert (tmp_path / "new folder" / "picture.PNG").read_bytes().startswith(PNG)
    assert figure._repr_png_().startswith(PNG)
    assert titles(figure) == [r"Price in $ and \bad{ $ (_x)"]


def test_nothing_solved_is_an_error():
    with pytest.raises(sep.InputError, match="nothing to plot"):
        sep.plot(make_result({"x": np.ones(2)}, status=[-2, -1]))


@pytest.mark.parametrize("name", ["run.csv", "run.csv/picture.png", "folder.png"])
def test_a_picture_never_replaces_something_else(tmp_path, name):
    (tmp_path / "run.csv").write_text("kept")
    (tmp_path / "folder.png").mkdir()
    with pytest.raises(sep.InputError, match="cannot"):
        sep.plot(floored(10), tmp_path / name)
    assert (tmp_path / "run.csv").read_text() == "kept"
