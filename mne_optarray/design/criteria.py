"""The goals that a design can have."""

from ..checks import check_choice

ERROR_CRITERIA = ("localization_error", "error_after_rejection")
SOURCE_CRITERIA = ("capacity", *ERROR_CRITERIA)
CRITERIA = ("noise_amplification", "mean_amplification", *SOURCE_CRITERIA)


def check_criterion(criterion: str, region: object) -> str:
    """Require a known goal, and one that can use a region if there is one."""
    criterion = check_choice(criterion, "criterion", CRITERIA)
    if region is not None and criterion not in SOURCE_CRITERIA:
        raise ValueError(
            "Amplification knows nothing of sources. Use criterion='capacity' or "
            "criterion='localization_error' with a region."
        )
    return criterion
