"""What the methods paragraph says of freezing."""

REVIEW = "Bouts were checked against the recording, and corrected where a review file says so."
HABITUATION = "Habituation was tested by a paired t-test of freezing in the first and second half."
TREND = "The trend of freezing over minutes was tested against how the participants' own slopes varied."
RATERS = "Scoring was compared with raters and their majority by Cohen's κ, sensitivity and specificity."
VIDEO_METHODS = {
    "animal": """The animal was found in each frame against a background made from the video itself, and the picture was
        scaled to its size. Motion was the change on its body between frames about 0.25 s apart that noise, breathing,
        lights, camera shake and cables could not explain. Time in which it was not to be seen was not scored.""",
    "change": """Motion was measured in video as the change between frames about 0.25 s apart that sensor noise,
        flicker and sub-pixel shifts could not explain. Each video's quietest seconds gave its threshold.""",
    "ucfreeze": """Video was scored with UC-Freeze (Holley et al., 2024): the r² of consecutive frames was filtered and
        fitted with a mixture of three Gaussians, and frames within Tukey's fence of the most similar were still.""",
}


def video(method: str, min_bout: float) -> str:
    return f"{VIDEO_METHODS[method]} Stillness of {min_bout:g} s or more counted as freezing."


def tracks(min_confidence: float, min_bout: float) -> str:
    return f"""In tracks, points with a confidence under {min_confidence:g} were dropped and the rest median-filtered.
        The animal was still while its faster parts stayed under a speed scaled to its body length and to the tracker's
        jitter, and stillness of {min_bout:g} s or more counted as freezing."""
