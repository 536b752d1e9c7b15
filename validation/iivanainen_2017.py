"""
Iivanainen et al. (2017): an outside check
==========================================

This package implements nothing from this paper, so it is a check that we could not have
fitted. The paper compares on-scalp sensors with Neuromag's magnetometers. We have only
its abstract, so the set-up is our own, and was chosen before we saw the results. See
:doc:`/references`.
"""

# %%
# Our set-up
# ----------
# The head is the template, as a one-layer BEM, with 8,196 sources normal to the cortex.
# We spread 102 point sensors over a low cap, 6.5 mm off the scalp. Their normal axes
# make one array, and their 204 tangential axes another. Neuromag's 102 magnetometers
# are as close to the head as its dewar allows.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")

neuromag = opt.make_squid_array("neuromag")
squids = mne.pick_info(neuromag, mne.pick_types(neuromag, meg="mag"))


def make_opms(offset):
    """Give the normal and the tangential channels of 102 sensors."""
    info = opt.make_scalp_array(n_sensors=102, n_axes=3, offset=offset)
    is_normal = np.char.endswith(info.ch_names, "Z")
    return {
        "Normal": mne.pick_info(info, np.flatnonzero(is_normal)),
        "Tangential": mne.pick_info(info, np.flatnonzero(~is_normal)),
    }


def measure_power(info):
    """Sum each source's squared field over the channels."""
    return np.sum(opt.make_forward(info)["sol"]["data"].astype(float) ** 2, axis=0)


# %%
# Signal power
# ------------
# We divide each source's power by its power at the SQUIDs, and average over the
# sources. The result depends steeply on the distance from the scalp, which the abstract
# does not give, so the figure shows several.

reference = measure_power(squids)
gains = pd.DataFrame(
    {
        offset: {
            name: np.mean(measure_power(info) / reference)
            for name, info in make_opms(offset / 1000).items()
        }
        for offset in (1.0, 3.5, 6.5, 10.0)
    }
).T
axes = gains.plot(marker="o", grid=True, figsize=(6, 3.8), ylim=(0, 8))
for name, value, color in (("Normal", 7.5, "C0"), ("Tangential", 5.3, "C1")):
    axes.axhline(value, color=color, ls="--", label=f"{name}, published")
axes.set(xlabel="Distance from the scalp (mm)", ylabel="Signal power over Neuromag's")
axes.legend()
plt.tight_layout()
plt.show()

# %%
# Volume currents
# ---------------
# A source drives currents through the head, whose field partly cancels its own. We
# compare each source's amplitude over the channels with that of its own current alone,
# which the Biot-Savart law gives. Here all sensors are points.


def measure_cancellation(info):
    """Give the mean share of the amplitude that volume currents take away, in %."""
    locs = np.array([channel["loc"] for channel in info["chs"]])
    forward = opt.make_forward(opt.make_array_info(locs[:, :3], locs[:, 9:]))
    offsets = locs[:, None, :3] - forward["source_rr"]
    own = np.vecdot(np.cross(forward["source_nn"], offsets), locs[:, None, 9:])
    own *= 1e-7 / np.linalg.norm(offsets, axis=2) ** 3
    ratios = np.linalg.norm(forward["sol"]["data"], axis=0) / np.linalg.norm(
        own, axis=0
    )
    return 100 * (1 - ratios.mean())


opms = make_opms(0.0065)
rows = {
    "Power of normal OPMs over SQUIDs": (7.5, gains.Normal[6.5]),
    "Power of tangential OPMs over SQUIDs": (5.3, gains.Tangential[6.5]),
    "Cut by volume currents, normal (%)": (10, measure_cancellation(opms["Normal"])),
    "Cut by volume currents, tangential (%)": (
        72,
        measure_cancellation(opms["Tangential"]),
    ),
    "Cut by volume currents, SQUID (%)": (15, measure_cancellation(squids)),
}
comparison = pd.DataFrame(rows, ["Published", "Ours"]).T
comparison["Difference"] = comparison.Ours - comparison.Published
comparison.round(1)

# %%
# The cut by volume currents agrees within a few points. So does the ratio of the
# normal to the tangential power. But at our usual 6.5 mm, the gain over the SQUIDs is
# only half of the published one. The figure shows that a smaller distance closes most
# of that difference, and a smaller head in the same dewar would also raise the gain.
# The template is larger than most heads.
#
# Point spread
# ------------
# The abstract says that the point-spread functions are wider for the SQUIDs than for
# either kind of OPM. It has its own measure of that, so only
# the order can be compared. The noise is white, and each array gets an SNR of 3.

spreads = pd.DataFrame(
    {
        name: {
            metric: 1000
            * opt.compute_point_spread(
                opt.make_forward(info), mne.make_ad_hoc_cov(info), metric=metric
            ).data.mean()
            for metric in ("sd_ext", "peak_err")
        }
        for name, info in (opms | {"SQUID": squids}).items()
    }
).rename({"sd_ext": "Mean spatial spread (mm)", "peak_err": "Mean peak error (mm)"})
spreads.round(1)

# %%
# The manual does not build if these statements fail:

assert (comparison.Difference.iloc[2:].abs() < 5).all()
assert np.isclose(gains.Normal[6.5] / gains.Tangential[6.5], 7.5 / 5.3, rtol=0.1)
assert spreads.iloc[0].idxmax() == "SQUID"
