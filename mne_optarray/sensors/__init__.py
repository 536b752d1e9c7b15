"""The one door to ``mne.Info``: picks, checks, coil geometry and noise."""
