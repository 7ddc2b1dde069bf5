import numpy as np
import pytest

from edjax.report import figures, study_plots
from tests.studies import small

MEANS = np.array([[4.0, 3, 5], [1, 0, 2], [3, 2, 4], [2, 1, 3]])


def test_one_name_is_a_line_on_the_scale_of_its_values():
    columns = {"rate": [1.0, 0.1, 0.01, 0.001]}
    (axes,) = study_plots.plot_sweep(columns, MEANS, 1, "cost", "title").axes
    assert axes.get_xscale() == "log"
    assert axes.lines[0].get_xydata().tolist() == [[0.001, 2], [0.01, 3], [0.1, 1], [1, 4]]
    assert axes.collections[-1].get_offsets().tolist() == [[0.1, 1]]


def test_a_grid_of_two_names_is_a_heat_map():
    columns = {"x": [2, 2, 1, 1], "y": ["a", "b", "a", "b"]}
    axes, _ = study_plots.plot_sweep(columns, MEANS, 1, "cost", "title").axes
    assert axes.images[0].get_array().tolist() == [[3, 4], [2, 1]]


def test_a_sample_has_a_panel_for_each_name():
    columns = {"x": [1, 2, 3, 4], "y": [5, 7, 6, 8], "$z^$": ["$a^$", "b", "$a^$", "b"]}
    figure = study_plots.plot_sweep(columns, MEANS, 1, "cost", "title")
    figure.draw_without_rendering()
    assert [axes.get_xlabel() for axes in figure.axes] == ["x", "y", r"\$z^\$"]


@pytest.mark.parametrize("costs", [[np.inf, np.nan], [1658002.725] * 3, [0.0]])
def test_trials_with_no_spread_are_drawn(costs):
    figure = study_plots.plot_trials(np.array(costs), "cost", "title")
    assert sum(bar.get_height() for bar in figure.axes[0].patches) == np.isfinite(costs).sum()


def test_scenarios_show_costs_failures_and_gaps(tmp_path):
    study = small.scenarios(demands=[500, 5000, 850], prove="all")
    figure = study.plot()
    figures.save_figure(figure, tmp_path / "plot.png")
    costs, gaps = figure.axes
    assert costs.collections[0].get_offsets()[:, 1].tolist() == study.cost[::2].tolist()
    assert costs.lines[0].get_xdata().tolist() == [5000]
    assert gaps.collections[0].get_offsets()[:, 1].tolist() == study.gap[::2].tolist()
