"""The goals that a design can have."""

from ..checks import check_choice

CRITERIA = ("noise_amplification", "mean_amplification", "capacity")


def check_criterion(criterion: str, region: object) -> str:
    """Require a known goal, and one that can use a region if there is one."""
    criterion = check_choice(criterion, "criterion", CRITERIA)
    if region is not None and criterion != "capacity":
        raise ValueError(
            "Amplification knows nothing of sources. Use criterion='capacity' with a "
            "region."
        )
    return criterion
