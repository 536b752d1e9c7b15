"""
Nugent et al. (2022): resolving simultaneous sources
====================================================

The paper compares a dense patch of 56 OPMs with a CTF system, by the independent source
resolution (ISR) of a beamformer, and varies one parameter at a time (panel A of Figs. 3
to 11). It simulates 300 s of data, where we use the closed form. See
:doc:`/references`.
"""

# %%
# The patch and the CTF system
# ----------------------------
# The sources lie in a sphere, whose centre is 11 cm below the highest CTF coil. Each
# point is a mean over random configurations of sources, and the stars are the values
# that the paper's text gives.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_optarray as opt
from mne_optarray.metrics.separation.source_beds import draw_configuration, make_bed
from mne_optarray.physics.beamformer import make_scalar_filters, measure_output
from mne_optarray.sensors.geometry import read_geometry
from mne_optarray.simulation.errors import SensorErrors

mne.set_log_level("warning")

patch = opt.make_patch_array(radius=0.102)
ctf = mne.channels.read_meg_canonical_info("ctf275")
ctf["dev_head_t"] = None
top = max(channel["loc"][2] for channel in ctf["chs"])
ctf_setup = {"origin": (0, 0, top - 0.11), "bandwidth": 300, "n_configurations": 10}

# For each parameter: its label, the size of that unit, and the values in it.
parameters = {
    "n_sources": ("Sources", 1, [8, 16, 32, 64]),
    "amplitude": ("Source strength (nA·m)", 1e-9, [5, 10, 15, 20, 30]),
    "gap": ("Extra gap (mm)", 1e-3, [0, 4, 8, 12]),
    "angle_error": ("Axis error (degrees)", 1, [0, 1, 2, 3, 5]),
}
published = {
    ("Patch", "n_sources"): {16: 0.91, 32: 0.75, 64: 0.53},
    ("Patch", "amplitude"): {5: 0.59},
    ("Patch", "gap"): {12: 0.71},
    ("Patch", "angle_error"): {3: 0.51},
    ("CTF", "n_sources"): {16: 0.63, 32: 0.43},
    ("CTF", "amplitude"): {10: 0.55, 20: 0.62},
}

figure, grid = plt.subplots(2, 2, figsize=(9, 6), sharey=True, layout="constrained")
panels, rows = dict(zip(parameters, grid.flat, strict=True)), {}
for (system, parameter), points in published.items():
    info, setup, color = (
        (patch, {}, "C0") if system == "Patch" else (ctf, ctf_setup, "C1")
    )
    label, unit, values = parameters[parameter]
    isr = opt.sweep_isr(info, parameter, [unit * v for v in values], rng=0, **setup).isr
    axes = panels[parameter]
    axes.plot(values, isr, ".-", color=color, label=system)
    axes.plot(points.keys(), points.values(), "*", color=color, markersize=13)
    axes.set(xlabel=label, ylabel="ISR", ylim=(0, 1))
    axes.grid(True)
    for value, theirs in points.items():
        rows[system, f"{label}: {value}"] = (theirs, isr[values.index(value)])
grid[0, 0].plot([], [], "k*", markersize=12, label="Published")
grid[0, 0].legend()
plt.show()

# %%
# Beside the paper
# ----------------

comparison = pd.DataFrame(rows, ["Published", "Ours"]).T
comparison["Difference"] = comparison.Ours - comparison.Published
comparison.round(2)

# %%
# The patch agrees, with other random sources and noise. Our CTF system does clearly
# better than the paper's.
#
# Why the CTF system differs
# --------------------------
# The authors' program simulates the CTF data with axial gradiometers, but gives its
# beamformer the lead field of a magnetometer at the lower coil. A beamformer whose lead
# field differs from the data's cancels part of a strong source. Here we repeat the
# calculation with that mismatch, from the package's own building blocks. Nothing is
# fitted. :func:`~mne_optarray.compute_isr` keeps the matched lead field, which is the
# one that a user would have.

magnetometers = ctf.copy()
for channel in magnetometers["chs"]:
    channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
lower_coils = read_geometry(magnetometers)


def resolve_with_mismatch(n_sources=16, amplitude=25, depth=0.0):
    """Give the mean ISR and SNR of ten configurations, for a strength in nA m."""
    rng, results = np.random.default_rng(0), []
    coils, bed = make_bed(
        ctf, ctf_setup["origin"], None, None, (0.06, 0.08), 0, depth, rng
    )
    for stream in np.random.default_rng(0).spawn(10):
        places, signal, brain = draw_configuration(
            bed, coils, n_sources, SensorErrors(), stream
        )
        # In units of the sensors' noise, which is 5 fT per root hertz over 300 Hz.
        signal, brain = (
            signal * 1e-9 * amplitude / (5e-15 * 300**0.5),
            brain * 1e-9 / 5e-15,
        )
        covariance = signal @ signal.T + brain @ brain.T + np.eye(len(signal))
        filters = make_scalar_filters(
            covariance, bed.in_sphere(lower_coils, *places[:2])
        )
        snr = measure_output(filters, covariance)
        match = np.abs(filters @ signal) / np.sqrt(snr)[:, None]
        leak = match[~np.eye(n_sources, dtype=bool)]
        results.append((match.diagonal().mean() - leak.mean(), snr.mean()))
    return np.mean(results, axis=0)


mismatched = comparison.loc["CTF"].drop(columns="Difference")
mismatched["With the mismatch"] = [
    resolve_with_mismatch(**{parameter: value})[0]
    for parameter in ("n_sources", "amplitude")
    for value in published["CTF", parameter]
]
mismatched.round(2)

# %%
# The mismatch also gives the paper's SNR, which peaks and then falls as the sources
# grow stronger.

snrs = pd.Series(
    {size: resolve_with_mismatch(amplitude=size)[1] for size in (5, 10, 15, 20, 30)}
)
axes = snrs.plot(marker="o", grid=True, figsize=(6, 3.2))
axes.set(xlabel="Source strength (nA·m)", ylabel="SNR (power ratio)")
plt.tight_layout()
plt.show()

# %%
# Depth (Fig. 11)
# ---------------
# The paper has the patch above the CTF system at every depth, and within the error at
# 20 mm. With a matched lead field, the CTF system wins from 12 mm down. The mismatch
# restores the paper's order.

depths = np.array([0, 4, 8, 12, 16, 20])
by_depth = pd.DataFrame(
    {
        "Patch": opt.sweep_isr(patch, "depth", depths / 1000, rng=0).isr,
        "CTF": opt.sweep_isr(ctf, "depth", depths / 1000, rng=0, **ctf_setup).isr,
        "CTF, mismatched": [resolve_with_mismatch(depth=d / 1000)[0] for d in depths],
    },
    pd.Index(depths, name="Depth (mm)"),
)
by_depth.round(2)

# %%
# Errors and spacing (Figs. 3, 5, 7 and 8)
# ----------------------------------------
# For these the paper's text gives no values, but only where the patch falls to the CTF
# system's 0.63, or to its 0.43 with 32 sources. Gains that err by up to 5% have a
# spread of 5% over the root of 3.

wide = opt.make_patch_array(radius=0.102, spacing=(0.02, 0.018))
cases = {
    "Crosstalk of 10%": ("Well above 0.63", patch, {"crosstalk": 0.1}),
    "Gains within 4%": ("Above 0.63", patch, {"gain_error": 0.04 / 3**0.5}),
    "Gains within 5%": ("Below 0.63", patch, {"gain_error": 0.05 / 3**0.5}),
    "Places off by 0.5 mm": ("Severely degraded", patch, {"position_error": 0.0005}),
    "Widest spacing, 16 sources": ("Relatively high", wide, {}),
    "Widest spacing, 32 sources": ("About 0.43", wide, {"n_sources": 32}),
}
stated = pd.DataFrame(
    {
        name: (words, round(opt.compute_isr(info, rng=0, **options).isr, 2))
        for name, (words, info, options) in cases.items()
    },
    ["Published", "Ours"],
).T
stated

# %%
# All agree but the last, where our patch does much better. We have found no cause.
#
# The manual does not build if these statements fail:

assert (comparison.loc["Patch"].Difference.abs() < 0.05).all()
assert np.allclose(mismatched["With the mismatch"], mismatched.Published, atol=0.1)
assert (by_depth.Patch > by_depth["CTF, mismatched"] - 0.03).all()
assert stated.Ours["Gains within 5%"] < 0.63 < stated.Ours["Gains within 4%"]
assert snrs.iloc[-1] < snrs.max()
