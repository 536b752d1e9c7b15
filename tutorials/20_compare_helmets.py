"""
How good is my own helmet?
==========================

:func:`~mne_optarray.evaluate_array` gives an array a scorecard, and
:func:`~mne_optarray.make_report` sets scorecards side by side. We compare a rigid
helmet, read from a file, with a flexible cap and with Neuromag.
"""

# %%
# Read a helmet
# -------------
# In place of your helmet's table, we write one: 64 triaxial slots, made to fit a head
# that is a little smaller than the template.

import tempfile
from pathlib import Path

import mne

import mne_optarray as opt

mne.set_log_level("warning")

template = opt.read_anatomy()
with tempfile.TemporaryDirectory() as folder:
    table = Path(folder) / "helmet.tsv"
    slots = opt.make_scalp_array(template.scaled(0.95), n_sensors=64, n_axes=3)
    opt.write_array(table, slots)
    print(*table.read_text().expandtabs(4).splitlines()[:3], sep="\n")
    helmet = opt.read_array(table)

# %%
# Seat it on a head
# -----------------
# A table does not say where the head is. :func:`~mne_optarray.fit_array` finds the
# closest pose that keeps every sensor off the scalp. If there is none, its error says
# how large a head would fit.

try:
    opt.fit_array(helmet, template)
except opt.HelmetFitError as error:
    print(f"It needs a head of at most {error.scale:g} times the template's size.")

# %%
# Our participant is smaller still, so the rigid helmet leaves a gap that a cap closes.
# With an MRI, pass the subject to :func:`~mne_optarray.read_anatomy` instead.

head = template.scaled(0.9)
arrays = {
    "Rigid, triaxial": opt.fit_array(helmet, head),
    "Cap, radial": opt.make_scalp_array(head, n_sensors=64),
    "Neuromag": opt.make_squid_array("neuromag", head),
}

# %%
# Score them
# ----------
# Pass the noise that you measured: here 15 fT/√Hz for the triaxial sensors, and the
# defaults for the rest. ``scores[name].values`` holds the numbers in SI units.

noise = {"Rigid, triaxial": 15e-15}
scores = {
    name: opt.evaluate_array(info, head, name=name, opm_noise=noise.get(name, 10e-15))
    for name, info in arrays.items()
}
print(scores["Rigid, triaxial"])

# %%
# :doc:`/comparing` explains these numbers. The radial cap is nearest to the
# brain, but it cannot tell the brain's field from the room's. It loses much of the
# signal when interference is projected out, as Neuromag would.

opt.plot_attenuation({name: result.forward for name, result in scores.items()})

# %%
# Compare them in a report
# ------------------------
# Noise amplification and attenuation depend on the multipole orders, which adapt to
# each array's size. The report scores all arrays again at the orders of the smallest.
# Write it with ``report.save("helmets.html")``.

report = opt.make_report(scores)

# %%
# The command does this in one line::
#
#     mne-optarray evaluate helmet.tsv@noise=15fT --scalp 64 --squid neuromag \
#         --head-scale 0.9 --rim high
