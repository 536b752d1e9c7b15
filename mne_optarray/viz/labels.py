"""What parameters and metrics are called in figures."""

from . import canvas

# For each name: its label, and the factor to the unit in it.
_LABELS = {
    "gain_error": ("Gain error (%)", 100),
    "angle_error": ("Axis error (degrees)", 1),
    "position_error": ("Position error (mm)", 1e3),
    "crosstalk": ("Crosstalk (%)", 100),
    "gap": ("Extra gap (mm)", 1e3),
    "depth": ("Depth (mm)", 1e3),
    "spacing": ("Spacing (mm)", 1e3),
    "n_sources": ("Sources", 1),
    "amplitude": ("Source strength (nA·m)", 1e9),
    "opm_noise": ("OPM noise (fT/√Hz)", 1e15),
    "squid_noise": ("SQUID noise (fT/√Hz)", 1e15),
    "brain_noise": ("Brain noise (nA·m/√Hz)", 1e9),
    "bandwidth": ("Bandwidth (Hz)", 1),
    "offset": ("Distance from the scalp (mm)", 1e3),
    "radius": ("Radius (mm)", 1e3),
    "position": ("Shift (mm)", 1e3),
    "angle": ("Tilt (degrees)", 1),
    "n_sensors": ("Sensors", 1),
    "n_channels": ("Channels", 1),
    "n_axes": ("Axes", 1),
    "int_order": ("Internal order", 1),
    "ext_order": ("External order", 1),
    "attenuation": ("Change in brain signal (dB)", 1),
    "discrimination": ("Discrimination (m)", 1),
    "localization_error": ("Localisation error (m)", 1),
    "coreg_shift": ("Coregistration shift (mm)", 1e3),
    "coreg_angle": ("Coregistration turn (degrees)", 1),
    "noise_amplification": ("Noise amplification (ratio)", 1),
    "sufficient_order": ("Sufficient order", 1),
    "sufficient_rank": ("Sufficient rank (eigenvectors)", 1),
}


def describe(name: str) -> tuple[str, float]:
    """Give a label with its unit, and the factor from SI units to that unit."""
    unit = " (dB)" if name.startswith("attenuation") else ""
    return _LABELS.get(name, (canvas.literal(name, 40) + unit, 1))
