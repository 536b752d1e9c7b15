"""Turning a helmet's own frame to +x right, +y forward and +z up."""

import json
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from mne.utils import logger, warn

from ..physics.points import normalize

_DIRECTIONS = dict(zip("RASLPI", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
# FieldTrip's and BIDS's names. The others are RAS, or say nothing of the axes.
_SYSTEMS = dict.fromkeys(
    ["ctf", "4d", "bti", "4dbti", "eeglab", "eeglabhj", "kityokogawa", "yokogawa"],
    "ALS",
) | {"dicom": "LPS", "scanlps": "LPS", "paxinos": "RSP"}
_FIDUCIALS = {"nas": "nasion|nas|nz", "lpa": "lpa|left", "rpa": "rpa|right"}


def make_turn(orientation: str) -> np.ndarray:
    """Give the rotation for letters that say where +x, +y and +z point."""
    letters = orientation.upper() if isinstance(orientation, str) else ""
    if len(letters) == 3 and set(letters) <= _DIRECTIONS.keys():
        turn = np.transpose([_DIRECTIONS[letter] for letter in letters])
        if np.linalg.det(turn) > 0.5:
            return turn
    raise ValueError(
        "orientation must say where +x, +y and +z point in a right-handed frame, by "
        f"three of R, L, A, P, S and I, as 'RAS' and 'ALS' do; got {orientation!r}."
    )


def name_fiducial(name: str) -> str | None:
    """Tell which landmark a name stands for, if any."""
    found = (
        key
        for key, words in _FIDUCIALS.items()
        if re.fullmatch(words, unicodedata.normalize("NFKC", name).strip(), re.I)
    )
    return next(found, None)


def find_turn(
    landmarks: Mapping[str, np.ndarray], system: str, source: str
) -> np.ndarray:
    """Give the rotation that a file's fiducials, or else its stated system, ask for."""
    points = {
        name_fiducial(name): np.asarray(p, float) for name, p in landmarks.items()
    }
    if _FIDUCIALS.keys() <= points.keys():
        right = points["rpa"] - points["lpa"]
        up = np.cross(right, points["nas"] - points["lpa"])
        if np.linalg.norm(up) > 1e-3 * (right @ right):
            logger.info(f"Turned the helmet by the fiducials in {source}")
            return normalize(np.array([right, np.cross(up, right), up]))
        warn(
            f"The fiducials in {source} lie on a line or are missing, and were not "
            "used."
        )
    key = re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKC", system).lower())
    letters = _SYSTEMS.get(key, key.upper())
    if letters != "RAS" and re.fullmatch("[RASLPI]{3}", letters):
        logger.info(f"Turned the helmet from the {system} frame that {source} states")
        return make_turn(letters)
    return np.eye(3)


def read_coordsystem(path: Path) -> tuple[dict[str, np.ndarray], str, str]:
    """Read the landmarks, the system and the unit of a BIDS ``coordsystem.json``."""
    try:
        content = json.loads(path.read_bytes())
        system = str(content.get("MEGCoordinateSystem", ""))
        landmarks: dict[str, np.ndarray] = {}
        for kind in ("HeadCoil", "AnatomicalLandmark"):
            # Landmarks in another frame, such as an MRI's, say nothing of this one.
            if content.get(f"{kind}CoordinateSystem", system) == system or not system:
                given = content.get(f"{kind}Coordinates", {})
                landmarks |= {
                    k: np.array(v, float).reshape(3) for k, v in given.items()
                }
    except (ValueError, AttributeError, TypeError) as error:
        warn(
            f"{path.name} is not a BIDS coordinate file ({error}), so the helmet was "
            "not turned by it. Mend it, or pass orientation."
        )
        return {}, "", ""
    return landmarks, system, str(content.get("MEGCoordinateUnits", ""))
