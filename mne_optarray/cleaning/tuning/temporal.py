"""Choosing the orders, the window and the correlation limit of temporal SSS.

Temporal SSS is linear within a window: y = A x, where A follows from that window's
samples. So is our own estimate of the brain's signal, s = W T x, with the temporal step
T and the Wiener filter W. If s is what the data lead one to expect of the true signal,
the setting with the least |(A - W T) x|^2 also has the least expected error.

It also takes from any response the part that lies along the time courses which it
removes. No average brings that back, so it is weighed against the noise in an average.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy import fft, linalg

from ...physics.harmonics import count_moments
from ...physics.separation import Separation
from ...sensors.basis import integrate_basis
from ...sensors.noise import channel_noise
from ...sensors.recordings import Band
from ...sensors.stretches import list_stretches
from ..brain import BrainModel
from ..channels import Channels
from ..estimation.admission import MARGIN
from ..estimation.scored_sources import choose_scored_sources
from ..quality.survey import MOST_VALUES, Survey, survey_recording
from ..transfer.probe_signals import choose_sources, make_signals
from .building import make_matrix
from .candidate import FilterCandidate
from .scoring import Scorer
from .sss import Separator, Setting
from .sss_search import find_first_origin
from .wording import TuningContext

DURATIONS, CORRELATIONS = (
    (2.0, 4.0, 10.0, 20.0),
    (0.999, 0.995, 0.98, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6),
)
# The band that is scored if none was asked for, in Hz.
USUAL_BAND = (2.0, 45.0)
# Interference shows in what SSS leaves unfitted, so it needs this many channels more
# than moments. Below the lowest internal order, too much of the brain is unfitted too.
_SPARE, _LOWEST_ORDER = 8, 4
# A long recording is scored on about so many seconds.
_MOST_SECONDS = 60.0


class Excerpts(NamedTuple):
    """Pieces of a recording, and the brain's signal that is expected in them."""

    raw: mne.io.RawArray
    expected: np.ndarray  # (n_channels, n_times)
    unexplained: float  # the expected error of that, as a share of its power
    regular: np.ndarray  # the courses of a locked and a steady probe, if there are any


class _Window(NamedTuple):
    """A window, in an orthonormal basis Q of its channels' time courses: X = R Q'."""

    samples: np.ndarray  # R, (n_channels, n_channels)
    band: np.ndarray  # Q' H' H Q, with the band-pass H
    expected: np.ndarray  # S H' H Q
    power: float  # |S H'|^2
    regular: np.ndarray  # those courses times Q
    regular_powers: np.ndarray  # and their sums of squares

    def measure_error(self, output: np.ndarray) -> float:
        """Give |(Y - S) H'|^2 for Y = output Q'."""
        return self.power + float(
            np.vdot(output @ self.band - 2 * self.expected, output)
        )


def survey_windows(raw: mne.io.BaseRaw, channels: Channels) -> Survey:
    """Take excerpts that hold the longest window."""
    share = _MOST_SECONDS * raw.info["sfreq"] * len(channels.geometry) / MOST_VALUES
    return survey_recording(raw, channels.info, max(DURATIONS), share)


def list_regular_courses(
    survey: Survey, model: BrainModel, rng: np.random.Generator
) -> np.ndarray:
    """Give the time courses that the locked and the steady probe would have."""
    sources = choose_sources(model, 1 / channel_noise(model.geometry, None))
    signals = make_signals([survey], model, sources, 1.0, np.inf, rng)
    courses = signals.list_courses(survey.excerpts, survey.origins)[-2:]
    return courses[courses.any(axis=1)]


def measure_response_error(candidate: FilterCandidate, n_trials: int) -> float:
    """Give the error in an average, as a share of the response's power."""
    return 10 ** (-candidate.snr / 10) / n_trials + candidate.response_loss**2


def explain_choice(ranked: Sequence[FilterCandidate]) -> str | None:
    """Say why the first setting was preferred to one with a clearly higher SNR."""
    best, top = ranked[0], max(ranked, key=lambda candidate: candidate.snr)
    if top.snr - best.snr < MARGIN:
        return None
    reason = f"it would take {top.response_loss:.0%} of a response"
    if top.response_loss <= best.response_loss:
        reason = f"it would displace sources by {1000 * top.displacement:.1f} mm"
    return f"The top score ({top.label}, {top.snr:.1f} dB) was not taken: {reason}."


def describe_shortage(n_channels: int) -> str | None:
    """Say if an array has too few channels for temporal SSS."""
    needed = count_moments(_LOWEST_ORDER) + count_moments(2) + _SPARE
    if n_channels >= needed:
        return None
    return (
        f"Temporal SSS needs at least {needed} good channels, and the array has too "
        f"few ({n_channels}). Use temporal=False, or clean_recording, which removes "
        "bursts on any array."
    )


def list_plain_settings(
    context: TuningContext,
    int_orders: Sequence[int],
    ext_orders: Sequence[int],
    origins: np.ndarray | None,
) -> list[FilterCandidate]:
    """Give the settings of SSS that MNE would run, and that leave channels to spare."""
    channels, scene, model = context.channels, context.scene, context.model
    scorer = Scorer(
        scene,
        choose_scored_sources(model, scene, channels.projector),
        context.monitor,
        1,
    )
    inner = [o for o in int_orders if o >= _LOWEST_ORDER] or int_orders
    outer = [o for o in ext_orders if 1 <= o <= 4] or ext_orders
    settings = [Setting(e, 0, i, r) for e, i, r in product(outer, inner, (None, "in"))]
    settings = [s for s in settings if s.n_columns + _SPARE <= len(channels.geometry)]
    places = (
        [find_first_origin(channels, model.center)]
        if origins is None
        else origins.tolist()
    )
    separator = Separator(channels, scorer)
    found = [c for o in places for c in separator.score_separations(tuple(o), settings)]
    return [candidate for candidate in found if not candidate.problem]


def score_temporal(
    excerpts: Excerpts,
    channels: Channels,
    weights: np.ndarray,
    plain: list[FilterCandidate],
    rivals: list[FilterCandidate],
    band: Band,
) -> tuple[list[FilterCandidate], list[FilterCandidate]]:
    """Score some plain SSS at every window and limit, and spatial rivals alike.

    They come with the scores of the recording after our own steps. Those that depend on
    the interference do not hold without the steps, and are replaced or blanked.
    """
    fit_weights = 100 / channel_noise(channels.geometry, None)
    maps = {c: _split_maps(c, channels, fit_weights) for c in plain}
    scored, longest = [], list[_Window]()

    def rescore(
        candidate: FilterCandidate, error: float, **changes: Any
    ) -> FilterCandidate:
        share = error / sum(window.power for window in longest) + excerpts.unexplained
        changes |= {"source_snr": np.nan, "interference_left": np.nan}
        return replace(candidate, snr=float(-10 * np.log10(share)), **changes)

    for duration in DURATIONS:
        if not (windows := list(_list_windows(excerpts, weights, duration, band))):
            continue
        longest = windows
        setting = {"method": "tsss", "st_duration": duration, "is_default": False}
        for candidate, (fields, fit, residual) in maps.items():
            outer = weights[:, None] * fields
            errors, *taken = np.sum(
                [_measure_errors(w, outer, fit, residual) for w in windows], 0
            ).T
            powers = np.sum([window.regular_powers for window in windows], axis=0)
            shares = [
                lost / (power or 1) for lost, power in zip(taken, powers, strict=True)
            ]
            losses = np.max([np.zeros(len(errors)), *shares], axis=0)
            scored += [
                rescore(
                    candidate,
                    error,
                    st_correlation=limit,
                    response_loss=loss,
                    **setting,
                )
                for error, limit, loss in zip(errors, CORRELATIONS, losses, strict=True)
            ]

    def measure(rival: FilterCandidate) -> float:
        if rival.problem:
            return np.nan
        matrix = weights[:, None] * make_matrix(rival, channels)[0]
        return sum(window.measure_error(matrix @ window.samples) for window in longest)

    return scored, [rescore(rival, measure(rival)) for rival in rivals if scored]


def _split_maps(
    candidate: FilterCandidate, channels: Channels, fit_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give SSS as internal fields times their fit, and rows for what it leaves."""
    inner, outer = candidate.int_order or 0, candidate.ext_order or 0
    basis = integrate_basis(channels.geometry, np.array(candidate.origin), inner, outer)
    internal, external = np.hsplit(basis * fit_weights[:, None], [count_moments(inner)])
    external = external[:, 3:] if channels.geometry.is_gradiometer.all() else external
    separation, moments = Separation(internal, external), np.arange(internal.shape[1])
    if candidate.regularize:
        moments = separation.select_moments(inner)
    fields, fit = separation.factor(moments)
    fitted = np.hstack([internal[:, moments], external])
    residual = np.linalg.qr(fitted / np.linalg.norm(fitted, axis=0), mode="complete")[
        0
    ][:, fitted.shape[1] :].T
    return fields / fit_weights[:, None], fit * fit_weights, residual * fit_weights


def _list_windows(
    excerpts: Excerpts, weights: np.ndarray, duration: float, band: Band
) -> Iterator[_Window]:
    sfreq = excerpts.raw.info["sfreq"]
    length = round(duration * sfreq)
    frequencies = fft.rfftfreq(length, 1 / sfreq)
    inside = (frequencies >= band[0]) & (frequencies <= band[1])
    # MNE fades each window into the next, so its middle counts most.
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)

    def pass_band(samples: np.ndarray) -> np.ndarray:
        ends = np.linspace(samples[:, 0], samples[:, -1], length, axis=1)
        return np.ascontiguousarray(fft.rfft((samples - ends) * taper)[:, inside]).view(
            float
        )

    for first, last in (
        list_stretches(excerpts.raw) if length >= 3 * len(weights) else ()
    ):
        for start in range(first, last - length + 1, length):
            span = slice(start, start + length)
            basis, triangle = linalg.qr(excerpts.raw[:, span][0].T, mode="economic")
            courses, expected = (
                pass_band(basis.T),
                pass_band(weights[:, None] * excerpts.expected[:, span]),
            )
            yield _Window(
                triangle.T,
                courses @ courses.T,
                expected @ courses.T,
                float(np.sum(expected**2)),
                excerpts.regular[:, span] @ basis,
                np.sum(excerpts.regular[:, span] ** 2, axis=1),
            )


def _measure_errors(
    window: _Window, fields: np.ndarray, fit: np.ndarray, residual: np.ndarray
) -> np.ndarray:
    """Give |(Y - S) H'|^2 and each regular course's power along t, at each limit.

    Here Y = fields fit X (I - t t').
    As in MNE, t holds the time courses of the residual that correlate with those of the
    internal moments by at least the limit.
    """
    moments = fit @ window.samples
    inner, rest = (
        np.linalg.qr(part.T)[0] for part in (moments, residual @ window.samples)
    )
    _, correlations, turn = np.linalg.svd(inner.T @ rest, full_matrices=False)
    shared, output = rest @ turn.T, fields @ moments
    errors = {}
    counts = [int(np.sum(correlations >= limit)) for limit in CORRELATIONS]
    for count in set(counts):
        kept = output - output @ shared[:, :count] @ shared[:, :count].T
        taken = np.sum((window.regular @ shared[:, :count]) ** 2, axis=1)
        errors[count] = [window.measure_error(kept), *taken]
    return np.array([errors[count] for count in counts])
