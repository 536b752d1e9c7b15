"""
Tierney et al. (2022): multi-axis sensors
=========================================

The paper asks what removing interference costs in brain signal (Fig. 2), and how large
a model the brain's field needs (Figs. 3 and 5). As it does, we put point sensors 6.5 mm
off the scalp of a template, and use a single shell and 8,196 cortical sources. See
:doc:`/references`.
"""

# %%
# The cost of removing interference
# ---------------------------------
# With 60 sensors, each further axis keeps much more of the signal.

import mne
import numpy as np
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")


def model(n_sensors, n_axes, offset=0.0065):
    """Give the lead field of an even array."""
    info = opt.make_scalp_array(
        n_sensors=n_sensors, n_axes=n_axes, offset=offset, rim="high"
    )
    return opt.make_forward(info, model="single_shell")


def worst_loss(forward, order):
    """Give the attenuation of the worst-affected 2.5% of sources, in dB."""
    return np.quantile(opt.compute_attenuation(forward, ext_order=order).data, 0.025)


sparse = {"Radial": model(60, 1), "Dual-axis": model(60, 2), "Triaxial": model(60, 3)}
opt.plot_attenuation(sparse, max_order=12)

# %%
# The size of the brain's model
# -----------------------------
# With 400 sensors, on-scalp fields need a higher order than those 24 mm away. The lead
# field's own eigenvectors are a smaller basis than the multipoles.

dense = {"6.5 mm": model(400, 1), "24 mm": model(400, 1, offset=0.024)}
opt.plot_variance_explained(dense)

# %%
# Beside the paper
# ----------------

rows = {
    "Worst 2.5%, 60 triaxial, order 6 (dB)": (-2, worst_loss(sparse["Triaxial"], 6)),
    "The same at order 10": (-5, worst_loss(sparse["Triaxial"], 10)),
    "Worst 2.5%, 60 radial, order 3 (dB; published: below)": (
        -15,
        worst_loss(sparse["Radial"], 3),
    ),
    "Sufficient order at 6.5 mm": (11, opt.compute_sufficient_order(dense["6.5 mm"])),
    "Sufficient order at 24 mm": (8, opt.compute_sufficient_order(dense["24 mm"])),
    "Sufficient rank, 400 triaxial": (95, opt.compute_sufficient_rank(model(400, 3))),
    "Sensors at a spacing of 15 mm": (
        400,
        opt.make_scalp_array(spacing=0.015, rim="high")["nchan"],
    ),
}
comparison = pd.DataFrame(rows, ["Published", "Ours"]).T
comparison["Difference"] = comparison.Ours - comparison.Published
comparison.round(1)

# %%
# The differences:
#
# - The head is fsaverage, not SPM's template. The attenuation is sensitive to how low
#   the lowest sensors go, and ours reach the edge of the cap.
# - At order 10 we lose clearly more, and reach the paper's 5 dB between orders 8 and 9.
#   Part of that is the head and the packing, to which such high orders are very
#   sensitive. The rest is unexplained.
# - The sufficient order moves by one with the origin, which the paper does not give.
# - Our packing is tighter and also fills the edge, so a spacing takes more sensors.
#
# The manual does not build if the rest stop agreeing:

limits = [1, np.inf, 1, 1, 1, 5, 40]
assert (comparison.Difference.abs() <= limits).all()
assert worst_loss(sparse["Triaxial"], 9) < -5 < worst_loss(sparse["Triaxial"], 8)
