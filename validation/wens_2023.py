"""
Wens (2023): the limits of spatial resolution
=============================================

The paper derives how many field patterns an even array detects, checks that against
simulated arrays (Figs. 3 and 4), and tabulates the resolution index of real systems
(Table 2). See :doc:`/references`.
"""

# %%
# Theory against simulated hemispheres
# ------------------------------------
# The lines are the theory. The dots count the eigenvalues of arrays that we build, at
# the paper's multipole SNR of 12.5 and at the radius ratios of its Table 1. The count
# first follows the channels, and then levels off where noise sets the limit.
# The theory is for many patterns, and overestimates where there are few.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")

ratios = {
    "Functional, cryogenic": 2.28,
    "Functional, scalp": 1.79,
    "Anatomical, cryogenic": 1.39,
    "Anatomical, scalp": 1.10,
}
counts, smooth = [5, 10, 20, 50, 100, 200, 500], np.geomspace(5, 500, 100)
kinds = {
    "radial_mag": {},
    "triaxial_mag": {"n_axes": 3, "sensor": "point"},
    "axial_grad": {"sensor": "axial_grad"},
    "planar_grad": {"sensor": "planar_grad"},
}
figure, panels = plt.subplots(2, 2, figsize=(10, 7), sharey=True, layout="constrained")
for axes, (kind, options) in zip(panels.flat, kinds.items(), strict=True):
    arrays = [opt.make_hemisphere_array(n, 0.1, **options) for n in counts]
    for name, ratio in ratios.items():
        parameters = opt.MultipoleParameters((0, 0, 0), 0.1, 0.1 / ratio, 12.5)
        found = [opt.compute_signal_space_dimension(a, parameters) for a in arrays]
        theory = opt.compute_resolution(smooth, ratio, 12.5, kind).dimension
        (line,) = axes.loglog(smooth, theory, label=f"{name} ({ratio:.2f})")
        axes.plot(counts, found, "o", color=line.get_color(), markersize=4)
    axes.set(xlabel="Sensors", ylabel="Signal-space dimension", title=kind)
    axes.grid()
panels[0, 0].legend(title="Radius ratio")
plt.show()

# %%
# The theory's gradiometers are points. Ours have the size of CTF's and Neuromag's, and
# a baseline of 5 cm reads less than a derivative does, so the axial ones fall short.
#
# A hemisphere against Neuromag (Fig. 3)
# --------------------------------------
# The paper finds that a hemisphere of 102 sensors has 0.83 to 0.94 times the dimension
# of Neuromag's helmet at the same radius, because it covers less. We take the
# functional ratios. At the anatomical ones, both arrays use all their channels.

neuromag = opt.make_squid_array("neuromag")
seated = opt.compute_anatomical_parameters(neuromag)
origin, radius = seated.origin, seated.array_radius
pairs = []
for ch_type, sensor in (("mag", "point"), ("grad", "planar_grad")):
    helmet = mne.pick_info(neuromag, mne.pick_types(neuromag, meg=ch_type))
    dome = opt.make_hemisphere_array(102, radius, sensor=sensor, center=origin)
    for ratio in (2.28, 1.79):
        parameters = opt.MultipoleParameters(origin, radius, radius / ratio, 12.5)
        pairs.append(
            [opt.compute_signal_space_dimension(a, parameters) for a in (helmet, dome)]
        )
of_helmet, of_dome = np.transpose(pairs)
slope = of_helmet @ of_dome / (of_helmet @ of_helmet)
print(f"The hemisphere has {slope:.2f} times the dimension.")

# %%
# Table 2
# -------

published = {
    ("Neuromag", 102, "radial_mag"): [4.9, 8.6, 12.8, 12.8],
    ("Neuromag", 102, "planar_grad"): [7.2, 12.6, 18.8, 18.8],
    ("CTF", 275, "axial_grad"): [7.8, 13.9, 22.0, 22.0],
    ("OPM", 50, "triaxial_mag"): [4.8, 8.5, 15.8, 15.8],
    ("OPM", 102, "triaxial_mag"): [5.4, 9.2, 20.2, 23.3],
}
rows = {
    (f"{system}, {n} {kind}", name): (
        value,
        opt.compute_resolution_index(n, ratio, 12.5, kind),
        opt.compute_resolution_index(n, ratio, 12.5, kind, method="asymptotic"),
    )
    for (system, n, kind), values in published.items()
    for (name, ratio), value in zip(ratios.items(), values, strict=True)
}
table = pd.DataFrame(rows, ["Published", "Ours", "Eq. 8 as printed"]).T
table.insert(2, "Difference", table.Ours - table.Published)
table.round(2)

# %%
# The table follows the exact root of Eq. B.5, and not Eq. 8: see
# :ref:`the method <resolution-index>`. One entry differs, that of the planar
# gradiometers at the functional, cryogenic ratio, and we have found no cause.
#
# Table 1, on the template
# ------------------------

scalp = opt.compute_anatomical_parameters(
    opt.make_scalp_array(n_sensors=102, rim="high")
)
squid = opt.compute_anatomical_parameters(opt.make_squid_array("neuromag"))
rows = {
    "Array radius, Neuromag (cm)": (12.2, 100 * squid.array_radius),
    "Array radius, on the scalp (cm)": (9.6, 100 * scalp.array_radius),
    "Anatomical brain radius (cm)": (8.8, 100 * scalp.brain_radius),
    "Radius ratio, Neuromag": (1.39, squid.radius_ratio),
    "Radius ratio, on the scalp": (1.10, scalp.radius_ratio),
}
radii = pd.DataFrame(rows, ["Published", "Ours"]).T
radii["Difference"] = radii.Ours - radii.Published
radii.round(2)

# %%
# The published values are means over 14 adults, and fsaverage is a larger head than
# theirs. The functional values need recordings. The tests fit them on MNE's sample
# subject, which is not ours to ship: the magnetometers give 5.4 cm and a multipole SNR
# of 13.4, and the gradiometers 5.5 cm and 11.7. The table has 5.4 ± 0.3 cm and 12.5 ±
# 1.7.
#
# The manual does not build if these statements fail:

assert (table.Difference.abs() > 0.15).sum() == 1
assert abs(scalp.radius_ratio - 1.10) < 0.02
