"""What the tables of `locate`, `behaviour`, `train behaviour`, `calibrate` and `attribute` hold.

Each mapping gives, by the file's path, a description and the columns' meanings.
"""

from usvnet.formats.glossary import CALL_MEANINGS
from usvnet.formats.glossary_run import CALL_ID, FILE

_ANIMAL = {"animal": "The animal's name."}
_POINT = {"point": "The point on its body, such as nose."}
_MOMENT = {"time_s": "The frame's time: seconds from the start of the video, plus any `--offset-s`."}
_IDENTITY = {
    "identity_confidence": "The probability that a name still belongs to the animal that had it at first. Under 0.9 "
    "the name is unsure. Only where usvnet keeps track of the names."
}
_IN_METRES = {
    "x_m": "The position, on the axes of your calibration.",
    "y_m": "The second axis.",
    "z_m": "The height.",
}
_SOURCE = {
    "x_m": "Where the sound came from, on the axes of the array file. It is never moved towards a nose. Empty if the "
    "call could not be located.",
    "y_m": "The second axis.",
    "z_m": "Assumed, and not measured: the height of the likeliest nose, or else `source_height_m`.",
    "expected_error_m": "How far such a position lies from the truth on average, seen from above.",
}
_CALLER = {
    "caller": "The animal that made the call. Empty if that could not be told.",
    "reason": "Why there is no caller. `no noses given`, `no nose seen`, `a nose not seen`: tracking is lacking. `low "
    "probability`, `low LCI`, `estimates disagree`: under `--min-probability`, `--min-lci` or `--min-share`. `far from "
    "the noses`: the position rules them all out. `noses too close`: they sound alike to the array, as within about "
    "2 cm under ARBUR's. `identity unsure`: the track may have changed animals. `no contour`, `silent channel`, "
    "`recording not usable`: there is no position either.",
    "caller_probability": "The probability that the likeliest animal called, also if it is not named. It assumes that "
    "all animals call equally often, and that noses are tracked to within `--nose-error-m`.",
    "likely_caller": "The name on the caller's track, also where `caller` is empty because that name is unsure.",
} | _IDENTITY

LOCATE_TABLES = {
    "locations.csv": (
        "A row for each call.",
        CALL_ID
        | _SOURCE
        | _CALLER
        | {
            "rule": "How the caller was named. `nearest`: every nose is seen, and the call is within "
            "`--max-distance-m` of the likeliest. `response`: every nose is seen, and the likeliest is within three "
            "times that distance. `one nose`: the call is near a seen nose, but an unseen one might be there too. "
            "`elimination`: it is clearly away from every seen nose, and exactly one animal is unseen. `--strict` "
            "allows only `nearest`.",
            "caller_distance_m": "From the position to the caller's nose, seen from above.",
            "lci": "ARBUR's confidence index, from 0 to 1: whether the position holds when a microphone is left out. A "
            "high index does not prove the position right.",
            "caller_share": "The share of the estimates, with all microphones and with each left out, that name the "
            "same caller.",
            "response": "How well the microphones agree on the position, from 0 to 1. Echoes and noise lower it.",
        },
    ),
    "locate/recordings.csv": (
        "A row for each recording.",
        FILE
        | {
            "status": "ok, or error if its calls could not be located.",
            "error": "Why they could not.",
            "n_microphones": "The microphones that were used.",
            "warnings": "What may be wrong, such as a silent channel that was left out.",
        },
    ),
}

BEHAVIOUR_TABLES = {
    "events.csv": (
        "A row for each bout of behaviour; with `--run`, for each call.",
        {
            "event": "The behaviour's name.",
            "start_s": "When it starts: seconds from the start of the video, plus any `--offset-s`.",
            "end_s": "When it ends. That moment is not included.",
            "actor": "The animal that acts, such as the one that pins or follows. Empty if that is unsure, "
            "and for nose to nose in video.",
            "partner": "The animal that it acts on.",
            "confidence": "How sure the label is, from 0 to 1. From video or masks, it is a network's probability or "
            "the share of the frames that fit. From poses, it is the tracker's mean confidence in the animals' points, "
            "with 0 for one that is bridged or missing.",
            "identity_confidence": f"{_IDENTITY['identity_confidence']} This is its median in the bout.",
            "call_id": "With `--run`, the call.",
        },
    ),
    "keypoints.csv": (
        "A row for each body point, in each frame and view that shows the animal. From video or masks, a hidden point "
        "gets a best guess.",
        {
            "frame": "The number in the mask's name, or the video's frame counted from 0.",
            "view": "The video or folder of masks.",
        }
        | _ANIMAL
        | _POINT
        | {"x_px": "Pixels from the left of the picture that you gave.", "y_px": "Pixels from its top."}
        | _MOMENT
        | {"confidence": "How sure the point is, from 0 to 1."}
        | _IDENTITY,
    ),
    "keypoints_3d.csv": (
        "With `--cameras`, the same points in metres. A position is empty where the two cameras' lines of sight miss "
        "each other by over 3 cm, or meet far from the body.",
        _MOMENT | _ANIMAL | _POINT | _IN_METRES | _IDENTITY,
    ),
    "noses.csv": (
        "With `--cameras` or `landmarks`, the noses for `usvnet locate --noses`. A position is also empty while it is "
        "unsure which animal of one view is which in the other.",
        _MOMENT | _ANIMAL | _IN_METRES | _IDENTITY,
    ),
    "identity_doubts.csv": (
        "A row for each stretch in which the names are unsure. One row in the table for `--pins` settles it.",
        {
            "start_s": "When the stretch starts, on the clock of events.csv.",
            "end_s": "When it ends.",
            "identity_confidence": "The lowest confidence in the names during it.",
            "reason": "`contact`: the animals were too close to follow. `out of sight`: one was hidden in every view, "
            "or frames are missing. `views not matched`: it is unsure which animal of one view is which in the other. "
            "`pins disagree`: two pins cannot both be right, so check both, or add one between them.",
            "pin_video_s": "A time in the first video at which the animals are well apart. Empty if there is none.",
            "on_the_left": "The animal that usvnet believes to be on the left then.",
        },
    ),
    "speeds.csv": (
        "From poses with a scale: each animal's speed, for `usvnet link`.",
        _MOMENT | _ANIMAL | {"speed_cm_s": "Its speed. Empty where that is unknown."},
    ),
    "coverage.csv": (
        "From poses: how well each point was tracked.",
        _ANIMAL
        | _POINT
        | {
            "tracked_fraction": "The share of the frames in which the tracker's position was used.",
            "bridged_fraction": "The share in which a short gap was bridged by a straight line.",
            "missing_fraction": "The share in which the point is unknown.",
        },
    ),
    "gaps.csv": (
        "From poses: a row for each stretch in which an animal's centre is unknown.",
        _ANIMAL | {"start_s": "When the gap starts, on the clock of events.csv.", "end_s": "When it ends."},
    ),
}

TRAIN_BEHAVIOUR_TABLES = {
    "NAME-scores.csv": (
        "How well each behaviour was recognised in examples that were left out of training. Beside it, "
        "NAME-confusion.csv counts them, with a row for each true class and a column for each predicted one.",
        {
            "classifier": "model, or a simple baseline that the model should beat.",
            "class": "The behaviour.",
            "precision": "Of the examples that were given this class, the share that truly have it.",
            "recall": "Of those that truly have it, the share that were given it.",
            "f1": "The harmonic mean of the two. 1 is perfect.",
            "n": "The examples that truly have it.",
        },
    ),
}

CALIBRATE_TABLES = {
    "errors": (
        "The table that is printed, or returned in Python. It has a row for each of your points.",
        {
            "point": "The point's name.",
            "error1_px": "How far from the pixel that you gave the first camera sees the point.",
            "error2_px": "The same for the second camera.",
            "error_mm": "How far from its measured place the two cameras put it.",
            "left_out_error_mm": "The same for cameras that were fitted to the other points only.",
            "used": "False if the point seems mistyped, and was left out.",
        },
    ),
}

ATTRIBUTE_TABLES = {
    "attributions.csv": (
        "A row for each call. The run also gets the tables of `behaviour`, `cluster`, `locate` and `link`.",
        CALL_ID
        | FILE
        | {name: CALL_MEANINGS[name] for name in ("start_s", "end_s")}
        | {
            "video_s": "When the call starts in the video.",
            "cluster": "By default 1 to 65, of which 61 to 65 are 22 kHz calls. Empty if the call fits none.",
            "cluster_group": "The cluster's `group`, as in clusters.csv.",
            "behaviour": "What went on at the call's middle. Empty if that was not filmed.",
            "role": "The caller's part in it: actor or partner. Empty if the caller's nose or the actor is not known.",
            "role_name": "The same in words, such as pinning or pinned.",
        }
        | _CALLER
        | {"reason": "Why there is no caller: `not filmed`, or any reason of locations.csv."}
        | _SOURCE,
    ),
}
