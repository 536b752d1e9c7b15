"""
How do I make a helmet to print?
================================

We have 32 triaxial QuSpin sensors, and want to study the motor cortex of
five-year-olds. We design an array for that, check that it can be built, and write it as
a file for a 3-D printer. Nobody has printed one of these yet, so read :doc:`/design`
before you do.
"""

# %%
# The head, and the room around it
# --------------------------------
# We scale the template to the median size at five years. The volume says where sensors
# may go. Its two offsets are equal, so they stay on the scalp.

import tempfile
from pathlib import Path

import mne
import numpy as np
import trimesh

import mne_optarray as opt

mne.set_log_level("warning")

head = opt.read_anatomy().at_age(5)
scalp = opt.make_scalp_volume(head, inner_offset=0.0065, outer_offset=0.0065, rim="low")
print(f"The head is {100 * head.circumference:.0f} cm around.")

# %%
# Design
# ------
# With ``housing``, the optimiser moves boxes and not points. It turns each box as well,
# so that they pack tightly over the region.

design = opt.optimize_array(
    scalp,
    32,
    n_axes=3,
    criterion="capacity",
    region="precentral",
    housing="quspin",
    rng=0,
)
opt.plot_array(design, head)

# %%
# Check it
# --------
# No housing comes within 2 mm of another, or enters the scalp. The design also locates
# sources in the region better than an even spread of the same sensors.

print(opt.find_collisions(design, head, housing="quspin", wall=0.002))
even = opt.make_scalp_array(head, n_sensors=32, n_axes=3, housing="quspin", rim="low")
for name, info in (("Even", even), ("Designed", design)):
    errors = opt.compute_localization_error(
        info, head, region="precentral", sensor_model="quspin"
    )
    print(f"{name}: the median error is {1000 * np.median(errors.data):.1f} mm.")

# %%
# Write the helmet
# ----------------
# We read the file back with a mesh library, as a slicer would. Keep the array too, with
# :func:`~mne_optarray.write_array`: your analysis needs its positions and axes.

with tempfile.TemporaryDirectory() as folder:
    opt.write_helmet(Path(folder) / "helmet.stl", design, head, housing="quspin")
    mesh = trimesh.load(Path(folder) / "helmet.stl")
print(f"Watertight: {mesh.is_watertight}. Pieces: {mesh.body_count}.")
print("It measures {:.0f} by {:.0f} by {:.0f} mm.".format(*mesh.extents))

# %%
# The command in :doc:`/design` does all this in one line, and its report has pictures
# of the helmet. This is such a picture:
#
# .. image:: /_static/helmet.png
#     :alt: A helmet with a band of holders over the motor cortex, from four sides
#     :width: 80%
