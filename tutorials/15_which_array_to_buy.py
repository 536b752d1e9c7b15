"""
Which array should I buy?
=========================

We can afford 40 triaxial, 60 dual-axis or 100 radial sensors. We study the motor cortex
and the hippocampus. Which array is best, and is any better than the CTF system that we
have?
"""

# %%
# Build the candidates
# --------------------
# We use the head of a typical adult. A sensor model brings each kind of sensor's axes,
# noise and distance from the scalp. The array remembers it.

import mne
import numpy as np
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")

head = opt.read_anatomy().at_age(30)
offers = {
    "40 triaxial": (40, opt.make_sensor_model("quspin-triaxial")),
    "60 dual-axis": (60, opt.make_sensor_model("quspin")),
    "100 radial": (100, opt.make_sensor_model("fieldline", n_axes=1)),
}

# %%
# Score them
# ----------
# Each region gets its own scores, beside those of the whole cortex.

arrays = {
    name: opt.make_scalp_array(head, n_sensors=count, sensor_model=model)
    for name, (count, model) in offers.items()
}
arrays["CTF"] = opt.make_squid_array("ctf275", head)
regions = ["motor", "hippocampus"]
comparison = opt.compare_arrays(arrays, head, region=regions)
scores = comparison.scores

report = opt.make_report(comparison)

# %%
# Read the report
# ---------------
# With no interference, the three OPM arrays would locate sources about equally well.
# But the room must be removed, and the radial array then loses much of a deep source.
# So it falls behind in the hippocampus, where no array locates a 10 nA·m source well
# from 100 trials.
#
# The verdict says which assumption could turn the ranking. Give your own empty-room
# recording as ``room``. Ask the maker for the noise in a room like yours, and pass it
# as ``noise`` to :func:`~mne_optarray.make_sensor_model`.
#
# Ask further questions
# ---------------------
# The bound assumes that we know exactly where the sensors are. Here we add an error of
# coregistration, and then try ten times as many trials.

best = arrays["60 dual-axis"]
slip = {"coreg_shift": 0.002, "coreg_angle": 2}
cases = {"100 trials": {}, "With 2 mm and 2° of error": slip}
cases["The same, 1,000 trials"] = {**slip, "n_averages": 1000}


def locate(region, options):
    """Give a region's median error in mm."""
    errors = opt.compute_localization_error(best, head, region=region, **options)
    return 1000 * np.median(errors.data)


rows = {name: [locate(r, options) for r in regions] for name, options in cases.items()}
pd.DataFrame(rows, [f"{region} (mm)" for region in regions]).T.round(1)

# %%
# With many trials, the coregistration sets the limit in the motor cortex. The map shows
# the error at each place, with that region outlined.

errors = 1000 * scores["60 dual-axis"].localization_error
opt.plot_source_map(
    errors, head, label="Error (mm)", vlim=(0, 25), medial=True, region="motor"
)
