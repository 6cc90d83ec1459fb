import itertools

import numpy as np
import pytest

from qec_mite.experiments import Estimate, Result, plot_threshold, plot_time, results_table


def result(d, p, errors, decoder="mite", seconds=1.0, **metadata):
    return Result(decoder, {"d": d, "p": p, "rounds": d, **metadata}, 10_000, errors, seconds=seconds)


def curves(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines if not line.get_label().startswith("_")}


def test_curves_hold_the_rates_and_a_bound_where_nothing_failed():
    [axes] = plot_threshold([result(3, 0.02, 500), result(3, 0.01, 100), result(3, 0.001, 0)]).axes
    np.testing.assert_equal(curves(axes)["d=3, 3 rounds"], [[0.001, np.nan], [0.01, 0.01], [0.02, 0.05]])
    bounds = next(line for line in axes.lines if line.get_marker() == "v")
    assert bounds.get_ydata()[0] == pytest.approx(1 - 0.025 ** (1 / 10_000))
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")


def test_rates_per_round():
    [axes] = plot_threshold([result(5, 0.01, 10)], per="round").axes
    assert curves(axes)["d=5, 5 rounds"][0, 1] == pytest.approx(0.001 / 5, rel=0.01)
    with pytest.raises(ValueError, match="needs rounds"):
        plot_threshold([result(5, 0.01, 10, rounds=None)], per="round")


def test_studies_and_changed_decoders_never_share_a_curve():
    old, new = (result(3, 0.01, 10, decoder_id=name, noise="circuit") for name in ("aaaaaaaa", "bbbbbbbb"))
    first, second = plot_threshold([old, new, result(3, 0.01, 10, decoder_id="aaaaaaaa", noise="bitflip")]).axes
    assert list(curves(first)) == ["d=3, 3 rounds, mite [aaaaaa]", "d=3, 3 rounds, mite [bbbbbb]"]
    assert second.get_title().startswith("bitflip")


def test_accuracy_against_time():
    [axes] = plot_time([result(3, 0.01, 10, "slow", seconds=50), result(3, 0.01, 30, "fast", seconds=1)]).axes
    assert {name: points.tolist() for name, points in curves(axes).items()} == {
        "slow": [[5e-3, 0.001]],
        "fast": [[1e-4, 0.003]],
    }


def test_the_table_gives_bounds_and_leaves_discards_out_of_the_rate():
    header, clean, choosy = results_table([result(3, 0.01, 0), Result("x", {}, 200, 10, discards=100)]).splitlines()
    assert "discards" in header
    assert "< 0.000369" in clean
    assert "0.1 (0.049 to 0.176)" in choosy


@pytest.mark.parametrize("slowest", [1.2, 4, 30, 5000])
def test_time_plots_have_logarithmic_axes_and_labels_that_do_not_overlap(slowest):
    results = [result(3, 0.01, 100, "a"), result(3, 0.01, 120, "b", seconds=slowest), result(5, 0.01, 1, "a")]
    figure = plot_time(results)
    figure.draw_without_rendering()
    for axes in figure.axes:
        assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
        assert_x_labels_stand_apart(axes)


@pytest.mark.parametrize("lowest", [1.2e-3, 3e-4, 5e-5, 1e-9])
def test_labels_of_a_logarithmic_noise_axis_do_not_overlap(lowest):
    figure = plot_threshold([result(3, lowest, 1), result(3, 0.008, 100)])
    figure.set_size_inches(4.2, 4)
    figure.draw_without_rendering()
    assert figure.axes[0].get_xscale() == "log"
    assert_x_labels_stand_apart(figure.axes[0])


def assert_x_labels_stand_apart(axes):
    left, right = axes.get_xlim()
    labels = [text for text in axes.get_xticklabels(which="both") if left <= text.get_position()[0] <= right]
    boxes = [text.get_window_extent() for text in labels if text.get_text()]
    assert len(boxes) >= 2 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_code_of_no_known_family_is_not_titled_css():
    [axes] = plot_threshold([result(3, 0.01, 10, family="css", code="my surface code", noise="bitflip")]).axes
    assert axes.get_title() == "bitflip, mite"
    assert axes.get_legend().get_texts()[0].get_text().startswith("my surface code")


def test_estimates_join_the_curve_of_direct_samples_and_are_marked_apart():
    def estimate(p, rate, reason=""):
        return Estimate("mite", {"d": 3, "p": p, "rounds": 3}, rate, (rate / 2, rate * 2), "annealing", reason)

    [axes] = plot_threshold([result(3, 0.01, 100), estimate(1e-3, 1e-5), estimate(1e-4, 1e-8, "why")]).axes
    assert curves(axes)["d=3, 3 rounds"].tolist() == [[1e-4, 1e-8], [1e-3, 1e-5], [0.01, 0.01]]
    hollow = next(line for line in axes.lines if line.get_markerfacecolor() == "white")
    crossed = next(line for line in axes.lines if line.get_marker() == "x")
    assert (list(hollow.get_xdata()), list(crossed.get_xdata())) == ([1e-4, 1e-3], [1e-4])


@pytest.mark.parametrize("strengths", [[0.001], [1e-7], [0.0001, 0.00011], [0.00025, 0.0003, 0.0005]])
def test_the_labels_of_a_narrow_noise_axis_are_whole_numbers_that_stay_apart(strengths):
    figure = plot_threshold([result(d, p, 100 // d) for d in (3, 5) for p in strengths])
    figure.draw_without_rendering()
    [axes] = figure.axes
    left, right = axes.get_xlim()
    labels = [label for label in axes.get_xticklabels() if left <= label.get_position()[0] <= right]
    assert [float(label.get_text()) for label in labels] == pytest.approx([label.get_position()[0] for label in labels])
    boxes = [label.get_window_extent() for label in labels]
    assert boxes and all(one.x1 + 5 < other.x0 for one, other in itertools.pairwise(boxes))
