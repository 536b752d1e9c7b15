"""The scores of the scorecard: their names, units and meanings."""

from typing import NamedTuple

_SHOWN_AS = {
    "T": (1e15, "fT"),
    "m": (1000.0, "mm"),
    "flag": (1.0, ""),
    "fraction": (100.0, "%"),
}


class Score(NamedTuple):
    """One row of the scorecard."""

    label: str
    unit: str  # as stored
    better: str | None  # "higher", "lower", or None for a plain fact
    meaning: str
    decimals: int | None = None  # None is three significant digits
    words: tuple[str, ...] = ()  # for the values 0, 1, ...

    @property
    def shown_unit(self) -> str:
        """The unit in tables for people."""
        return _SHOWN_AS.get(self.unit, (1.0, self.unit))[1]

    @property
    def heading(self) -> str:
        """The label with any unit, for plain tables."""
        is_bare = self.unit in ("count", "ratio", "flag")
        return self.label if is_bare else f"{self.label} ({self.shown_unit})"

    def format(self, value: float) -> str:
        """Write a value in the shown unit."""
        if self.words:
            return self.words[int(value)]
        value *= _SHOWN_AS.get(self.unit, (1.0, self.unit))[0]
        if self.decimals is not None:
            return f"{value:z.{self.decimals}f}"
        if 99.95 <= value < 1e6:
            return f"{float(f'{value:.3g}'):.0f}"
        return f"{value:#.3g}"


BOUND, ERROR, ORDER = "localization_error", "error_after_rejection", "rejection_order"
TRIALS, STRAYS, SPREAD = "trials_needed", "stray_fits", "point_spread"

# The keys are part of the JSON format: add to them, and never rename one.
HEADLINES = {
    "signal": Score(
        "Signal",
        "T",
        "higher",
        "The field of the source at the channel that sees it best.",
        0,
    ),
    "snr_with_background": Score(
        "SNR with the background",
        "dB",
        "higher",
        "How far that source stands above the sensors' noise and the rest of the "
        "brain's activity, in one trial, with all channels combined.",
        1,
    ),
    BOUND: Score(
        "Localisation error",
        "m",
        "lower",
        "The median error of a dipole fit to the average, with perfect sensors and no "
        "room around it. Above 10 mm it says only that the source cannot be located "
        "well.",
        1,
    ),
    ERROR: Score(
        "Error after rejection",
        "m",
        "lower",
        "The same with the errors of calibration, in the stated room, after the "
        "rejection that suits the array best. It ranks the arrays.",
        1,
    ),
    STRAYS: Score(
        "Fits over 20 mm off",
        "fraction",
        "lower",
        "The share of such fits that miss by over 20 mm in a scan of the whole brain, "
        "in a simulation of 400.",
        0,
    ),
    ORDER: Score(
        "HFC order used",
        "count",
        None,
        "The external fields that are removed: by HFC of this order for OPMs, and as "
        "by SSS of this external order for SQUIDs. 0 is no filter.",
        0,
    ),
    TRIALS: Score(
        "Trials to detect",
        "count",
        "lower",
        "The trials at which a two-sided test at the 5% level finds the source in 80% "
        "of experiments, after that rejection, if its place and latency are known.",
    ),
    "signal_kept": Score(
        "Signal kept",
        "fraction",
        "higher",
        "The share of its amplitude that is left when interference is projected out "
        "with HFC of order 2.",
        0,
    ),
}
SCORES = {
    **HEADLINES,
    "n_sensors": Score("Sensors", "count", None, "Places that hold a good channel.", 0),
    "n_channels": Score("Channels", "count", None, "Good MEG channels.", 0),
    "gap_min": Score(
        "Gap, smallest", "m", None, "From the scalp to the nearest sensing point.", 1
    ),
    "gap_median": Score(
        "Gap, median",
        "m",
        "lower",
        "From the scalp to a typical sensing point. Fields fall off fast with it.",
        1,
    ),
    "source_snr_median": Score(
        "SNR over sensor noise alone",
        "dB",
        "higher",
        "How far a typical source stands above sensor noise in one sample, "
        "with all channels combined. It leaves out the brain's background, and so "
        "favours quiet sensors more than real data do.",
        1,
    ),
    "information_capacity": Score(
        "Information capacity",
        "bits/sample",
        "higher",
        "How much the array can tell about activity all over the brain, given its "
        "sensor noise (Zhdanov 2023).",
        1,
    ),
    "signal_space_dimension": Score(
        "Signal-space dimension",
        "count",
        "higher",
        "The field patterns that the sensors' places and axes can tell apart. It "
        "ignores the sensors' own noise: all arrays get one multipole SNR (Wens 2023).",
        0,
    ),
    "resolution_index": Score(
        "Resolution index",
        "count",
        "higher",
        "The highest multipole degree that an even hemisphere of such sensors, at this "
        "distance, resolves. It ignores their noise and their real coverage, so it can "
        "favour another array than the dimension does (Wens 2023).",
        1,
    ),
    "high_density": Score(
        "Density regime",
        "flag",
        None,
        "At low density each further channel adds a pattern. At high density the "
        "assumed SNR sets the limit, and more sensors add little (Wens 2023).",
        words=("low", "high"),
    ),
    "sufficient_rank": Score(
        "Sufficient rank",
        "count",
        "higher",
        "Eigenvectors of the lead field that hold 99% of the power of 95% of the "
        "sources. It stops rising once the brain is fully sampled (Tierney 2022).",
        0,
    ),
    "sufficient_order": Score(
        "Sufficient internal order",
        "count",
        None,
        "The multipole order that does the same. A small array caps it, because as "
        "many moments as channels fit anything (Tierney 2022).",
        0,
    ),
    SPREAD: Score(
        "Point spread",
        "m",
        "lower",
        "How far a minimum-norm estimate smears a typical source, at an SNR of 3 for "
        "every array (Hauk 2022).",
        1,
    ),
    "isr": Score(
        "Independent source resolution",
        "ratio",
        "higher",
        "How cleanly a beamformer rebuilds 16 close sources among brain noise, at the "
        "top of the brain or under a patch. 0.57 or more is desirable (Nugent 2022).",
        2,
    ),
    "noise_amplification_max": Score(
        "Noise amplification, maximum",
        "ratio",
        "lower",
        "Noise of the brain's field, reconstructed free of interference, over sensor "
        "noise, at the worst place around the scalp. Holes in coverage raise it. It is "
        "a ratio to each array's own noise, so a noisy array can do well (Zhdanov "
        "2023).",
    ),
    "noise_amplification_mean": Score(
        "Noise amplification, mean",
        "ratio",
        "lower",
        "The same, averaged over the sampling volume.",
    ),
    "attenuation_median": Score(
        "Attenuation, median",
        "dB",
        "higher",
        "Change in a typical source's signal when interference up to the external "
        "order is projected out. 0 dB is no loss (Tierney 2022).",
        2,
    ),
    "attenuation_worst": Score(
        "Attenuation, worst 2.5%",
        "dB",
        "higher",
        "The same for the sources that lose most: the 2.5% quantile.",
        2,
    ),
    "own_int_order": Score(
        "Highest SSS order that the array supports",
        "count",
        None,
        "The internal order that this array would take alone.",
        0,
    ),
    "own_ext_order": Score(
        "Highest external order that it supports",
        "count",
        None,
        "The same for the interference.",
        0,
    ),
    "own_noise_amplification_max": Score(
        "Noise amplification, maximum, at those orders",
        "ratio",
        None,
        "As above, at the array's own orders. Arrays cannot be ranked by it.",
    ),
    "own_attenuation_median": Score(
        "Attenuation, median, at that order",
        "dB",
        None,
        "As above, at the array's own external order.",
        2,
    ),
    "array_radius": Score(
        "Array radius", "m", None, "RMS distance of sensors from the head's centre.", 1
    ),
    "brain_radius": Score(
        "Anatomical brain radius",
        "m",
        None,
        "Of the smallest sphere about that centre that holds the inner skull.",
        1,
    ),
    "radius_ratio": Score(
        "Radius ratio",
        "ratio",
        "lower",
        "Array radius over anatomical brain radius. Nearer 1, finer detail reaches "
        "the sensors (Wens 2023).",
        2,
    ),
}

# The scores that grow worse with the sensors' noise. The others see geometry alone.
WITH_NOISE = {
    "snr_with_background",
    BOUND,
    ERROR,
    STRAYS,
    TRIALS,
    "source_snr_median",
    "information_capacity",
    "isr",
    "discrimination",
    "gain_error_budget",
    "angle_error_budget",
    "position_error_budget",
}

# The papers' scores, by the question that they answer.
QUESTIONS = {
    "What is the array?": (
        "n_sensors",
        "n_channels",
        "gap_min",
        "gap_median",
        "array_radius",
        "brain_radius",
        "radius_ratio",
    ),
    "How much signal does it get?": ("source_snr_median", "information_capacity"),
    "How well does it reject interference?": (
        "noise_amplification_max",
        "noise_amplification_mean",
        "attenuation_median",
        "attenuation_worst",
        "own_int_order",
        "own_ext_order",
        "own_noise_amplification_max",
        "own_attenuation_median",
    ),
    "Does it sample the field finely enough?": (
        "signal_space_dimension",
        "resolution_index",
        "high_density",
        "sufficient_rank",
        "sufficient_order",
        "aliasing",
    ),
    "Can it tell sources apart?": (
        SPREAD,
        "isr",
        "discrimination",
        "gain_error_budget",
        "angle_error_budget",
        "position_error_budget",
    ),
}

# The slower scores, by the option that asks for them.
EXTRAS = {
    "discrimination": {
        "discrimination": Score(
            "Discrimination",
            "m",
            "lower",
            "The distance at which sources of 10 nA·m are told apart (Tierney 2020).",
            1,
        )
    },
    "aliasing": {
        "aliasing": Score(
            "Aliasing",
            "fraction",
            "lower",
            "The variance of the radial field over the scalp that the nearest sensors "
            "miss (Tierney 2020).",
            1,
        )
    },
    "error_budget": {
        f"{kind}_error_budget": Score(
            f"Largest {name} error",
            unit,
            "higher",
            "The most of this error alone that keeps 90% of the source resolution.",
            2,
        )
        for kind, name, unit in (
            ("gain", "gain", "fraction"),
            ("angle", "axis", "degrees"),
            ("position", "position", "m"),
        )
    },
}
