"""What `calibrate` tells of its result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Report:
    """The check on held-out frames, and the errors that were found. It prints as sentences.

    Attributes:
        frames: how many were held out.
        before, after: the share of their bits that the drawing and the calibration mispredict.
        is_calibrated: whether the calibration is clearly better. Otherwise the drawing is kept.
        offsets: the thresholds' RMS error, over the RMS of Φx.
        entries: the RMS error of Φ's entries, over their own RMS.
        gain_uncertainty: the relative uncertainty of the overall gain, where that rests on the
            drawn thresholds, and otherwise 0.
        stuck: the indices of the comparators that never changed, though they should have. With
            complex bits, those of Q follow all those of I.
    """

    frames: int
    before: float
    after: float
    is_calibrated: bool
    offsets: float = 0.0
    entries: float = 0.0
    gain_uncertainty: float = 0.0
    stuck: tuple[int, ...] = ()

    def __str__(self) -> str:
        lines = [
            f"In {self.frames:,} held-out frames, the drawing mispredicts {self.before:.2%} of the "
            f"bits, and the calibration {self.after:.2%}."
        ]
        if self.is_calibrated:
            rows = f", and Φ's entries by {self.entries:.1%}" if self.entries >= 0.001 else ""
            lines.append(f"The thresholds were off by {self.offsets:.3f} deviations of Φx{rows}.")
        else:
            lines.append(
                "That is no clear gain, so the drawing is kept. "
                "Any errors are too small for these frames to show."
            )
        if self.gain_uncertainty >= 0.001:
            lines.append(
                "The bits do not show the overall gain. It comes from the drawn thresholds, and is "
                f"uncertain by {self.gain_uncertainty:.1%}."
            )
        return "\n".join(lines)
