"""Reporting how a time series is denoised, and what stays in all its frames."""

from ...._runtime.decisions import decide
from ...._runtime.monitor import warn

# Few sensors have a fixed pattern with more than this share of the noise's variance.
STRONG_PATTERN = 0.25


def report_time(uses_neighbours: bool, pattern: float) -> None:
    """Say whether a time series is refined along time. `pattern` is as in `FrameNoise`."""
    if not uses_neighbours:
        evidence = "neighbouring frames share their noise, as after averaging or compression"
        decide("Time", "each frame is denoised alone", evidence, "temporal=True")
        return
    choice = "neighbouring frames are used where they agree, and fill in any dropped lines"
    evidence = "a change counts wherever it stands out of the noise"
    decide("Time", choice, evidence, "temporal=False")
    if pattern:
        choice = f"{pattern**0.5:.0%} of the noise, and smoothed"
        evidence = "detail as fine as the pixels stays in all frames"
        decide("Fixed pattern", choice, evidence, "correlated=False")
    if pattern > STRONG_PATTERN:
        warn(
            f"Detail as fine as the pixels stays in all frames, with {pattern**0.5:.0%} of the "
            "noise's strength. It is smoothed as the sensor's fixed pattern. If it is specimen, "
            "give correlated=False, or the camera's gain and offset."
        )


def report_kept_pattern(pattern: float, where: str) -> None:
    """Warn of white detail that stays in all frames, and is too strong to be smoothed unasked."""
    strength = f"{pattern**0.5:.1f} times as strong as the noise"
    evidence = f"it is {strength}, which a specimen as fine as the pixels may be"
    decide(f"Fixed pattern{where}", "kept", evidence, "correlated=True")
    warn(
        f"Detail as fine as the pixels stays in all frames{where}, and is {strength}. It is kept "
        "as specimen. If it is the sensor's fixed pattern, correct the flat field first, or give "
        "correlated=True to smooth it."
    )
