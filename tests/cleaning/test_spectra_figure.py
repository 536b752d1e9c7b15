import numpy as np
import pytest

from mne_optarray.cleaning.views import View
from mne_optarray.viz.cleaning import draw_views


def make_view(density):
    frequencies = np.arange(1.0, 101)
    densities = np.full((4, len(frequencies)), density)
    return View(False, frequencies, densities, 1.0, ["a"], np.arange(2), np.eye(1, 2))


@pytest.mark.parametrize("room", [(150e-15, 10e-15), (5e-12, 50e-15)])
def test_the_shared_axis_holds_the_rooms_spectra_too(room):
    recording = (150e-15, 40e-15)
    figure = draw_views([tuple(map(make_view, pair)) for pair in (recording, room)])
    figure.draw_without_rendering()
    levels = 1e15 * np.array([*recording, *room])
    for panel in figure.axes[2:]:
        low, high = panel.get_ylim()
        assert low < levels.min()
        assert levels.max() < high
