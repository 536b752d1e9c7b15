"""The goals that a design can have."""

from ..sensors.checks import check_choice

CRITERIA = ("noise_amplification", "mean_amplification", "capacity")


def check_criterion(criterion: str, label: object) -> str:
    """Require a known goal, and one that can use a label if there is one."""
    criterion = check_choice(criterion, "criterion", CRITERIA)
    if label is not None and criterion != "capacity":
        raise ValueError(
            "Amplification knows nothing of sources. Use criterion='capacity' with a "
            "label."
        )
    return criterion
