"""From a raw recording to a clean one: survey, check, calibrate, tune and filter."""

from collections.abc import Callable
from dataclasses import dataclass, field

import mne
from mne.utils import logger, verbose, warn

from ..checks import check_choice, check_memory, check_type
from ..filters.spans import mend_spans
from ..filters.spatial import apply_filter, complete_filter
from ..head.anatomy import Anatomy
from ..quality.calibration import check_calibration_size
from ..quality.check import check_surveys, pick_common_channels
from ..scene.channels import check_channel_count, count_tuning_bytes
from ..scene.survey import survey_recording
from ..sensors.picks import list_meg_names
from ..sensors.recordings import Band
from ..text import collect_warnings
from ..tuning.choice import GOALS
from ..tuning.inputs import check_band
from ..tuning.tune import Request, tune_inputs
from ..tuning.wording import describe_loss
from . import wording
from .measuring import DRIFT, measure_surveys
from .parts import list_parts
from .preparing import plan_preparation, prepare
from .result import Cleaning, Pictures
from .views import measure_shielding, take_view

STEPS = ("Reading", "Checking", "Calibrating", "Tuning", "Filtering")


@dataclass(frozen=True)
class Settings:
    """What a cleaning is for. The fields are the options of ``clean_recording``."""

    goal: str = "source"
    n_averages: int = 1
    band: Band | None = None
    anatomy: Anatomy | None = None
    request: Request = field(init=False)

    def __post_init__(self) -> None:
        """Refuse wrong options before any work is done."""
        goal = check_choice(self.goal, "goal", GOALS)
        object.__setattr__(self, "request", Request(goal, self.n_averages))
        object.__setattr__(self, "band", check_band(self.band))


@verbose
def clean_recording(
    raw: mne.io.BaseRaw,
    empty_room: mne.io.BaseRaw | None = None,
    *,
    goal: str = "source",
    n_averages: int = 1,
    band: tuple[float, float] | None = None,
    anatomy: Anatomy | None = None,
    verbose: bool | str | int | None = None,
) -> Cleaning:
    """Check, repair, calibrate and filter a recording.

    It does all that ``mne-optarray clean`` does, and leaves its input as it was. A
    pattern of the recording is removed only on evidence that it is not the brain's.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, best unfiltered and with no projectors applied.
    empty_room : mne.io.Raw | None
        Its empty room, with the sensors in the same slots. Calibration needs it.
    goal : "source" | "sensor"
        What you will analyse. ``"source"`` takes a filter that leaves MNE's source
        analysis unbiased. ``"sensor"`` takes the one with the best SNR at the channels.
    n_averages : int
        The trials that you will average, which calls for a milder filter.
    band : tuple of float | None
        The frequencies to tune for, in Hz. None takes all from 2 Hz up. The filter is
        applied to all frequencies either way.
    anatomy : Anatomy | None
        The participant's head. None is the fsaverage template.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows the summary.

    Returns
    -------
    cleaning : Cleaning
        The clean recordings, the filter, and what was done and why.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.
    """
    settings = Settings(goal, n_averages, band, anatomy)
    given = {"raw": raw} | ({} if empty_room is None else {"empty_room": empty_room})
    for name, recording in given.items():
        check_type(recording, mne.io.BaseRaw, name)
    check_limits(given, is_copied=True)
    cleaning = clean_in_place({name: r.copy() for name, r in given.items()}, settings)
    for note in cleaning.notes:
        warn(note)
    logger.info(
        "\n".join(f"{topic}: {text}" for topic, text in cleaning.summary.items())
    )
    return cleaning


def check_limits(recordings: dict[str, mne.io.BaseRaw], is_copied: bool) -> None:
    """Refuse, before any sample is loaded, what some step could not take."""
    info = pick_common_channels(recordings)[0]
    check_channel_count(info)
    if "empty_room" in recordings:
        check_calibration_size(info)
    new = [r for r in recordings.values() if is_copied or not r.preload]
    n_bytes = sum(8.0 * int(r.n_times) * r.info["nchan"] for r in new)
    cure = "Cut the recording into parts, or pick fewer channels."
    check_memory(n_bytes + count_tuning_bytes(info["nchan"]), "Cleaning", cure)


def clean_in_place(
    recordings: dict[str, mne.io.BaseRaw],
    settings: Settings,
    announce: Callable[[str], object] = lambda step: None,
) -> Cleaning:
    """Clean a ``raw`` and any ``empty_room``, with no second copy of their samples."""
    notes: list[str] = []
    with collect_warnings(notes), mne.use_log_level("warning"):
        announce("Reading")
        info, unchecked = pick_common_channels(recordings)
        seconds = (
            max(3.0, 6 / settings.band[0])
            if settings.band and settings.band[0]
            else 3.0
        )
        surveys = {
            name: survey_recording(each.load_data(), info, seconds)
            for name, each in recordings.items()
        }
        announce("Checking")
        check, found = check_surveys(recordings, surveys, info, unchecked)
        announce("Calibrating")
        preparation, calibration = plan_preparation(info, found, surveys)
        surveys = {name: prepare(each, preparation) for name, each in surveys.items()}
        good = preparation.after["ch_names"]
        for name, each in recordings.items():
            bads = [n for n in list_meg_names(each.info) if n not in good]
            each.info["bads"] = list(dict.fromkeys([*each.info["bads"], *bads]))
            mend_spans(each, found.spans[name])
        announce("Tuning")
        inputs = measure_surveys(
            preparation.describe(recordings["raw"].info), surveys, settings.band
        )
        tuning, grounds = tune_inputs(inputs, None, settings.anatomy, settings.request)
        announce("Filtering")
        spatial = complete_filter(tuning.filter, preparation)
        names, views = spatial.ch_names, {}
        surveys = {name: each.pick(names) for name, each in surveys.items()}
        parts = list_parts(surveys["raw"], grounds.scene, spatial.matrix, tuning.best)
        for name, each in recordings.items():
            apply_filter(spatial, each, is_checked=True)
            before = surveys.pop(name)
            views[name] = take_view(before), take_view(before.retake(each, names))
    loss = describe_loss(spatial.matrix, grounds)
    notes += [loss] if loss else wording.warn_of_little(tuning.signal_kept)
    skipped = "None: it takes an empty room, and no applied projectors."
    summary = wording.summarize_faults(check) | {
        "Calibration": str(calibration or skipped),
        "Filter": tuning.verdict.replace(f" {loss}", ""),
        "Removed": wording.summarize_parts(*parts),
        "Signal kept": wording.summarize_kept(tuning.signal_kept),
    }
    band = settings.band or (max(info["highpass"], DRIFT), info["lowpass"])
    return Cleaning(
        recordings["raw"],
        recordings.get("empty_room"),
        check,
        calibration,
        tuning,
        spatial,
        *parts,
        tuning.signal_kept,
        measure_shielding(*views["raw"]),
        summary,
        tuple(notes),
        wording.write_methods(check, calibration, tuning, band, []),
        Pictures(views, grounds.model.anatomy),
    )
