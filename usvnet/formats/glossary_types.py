"""What the tables of `classify`, `cluster` and `compare-repertoires` hold.

Each mapping gives, by the file's path, a description and the columns' meanings.
"""

from usvnet.formats.glossary_run import CALL_ID, FILE

_CLUSTER = {"cluster": "The cluster's number, counted from 1."}
_CLUSTER_OR_NONE = {"cluster": "The cluster's number, counted from 1. It is -1 for calls that are in none."}
_NAME = {"name": "The cluster's name, if you gave it one."}
_GROUP = {"group": "With `--method arbur`: low non-step, low step, high non-step, high step or 22 kHz."}
_SEEN_CALL = CALL_ID | {"start_s": "Its start at that time, which tells if it was moved since.", "end_s": "Its end."}

CLASSIFY_TABLES = {
    "types.csv": (
        "A row for each call. Labels that you give later reach this file only when you classify again.",
        CALL_ID
        | {
            "type": "The call's type. Empty for a call with no contour.",
            "probability": "How sure that type is, from 0 to 1. It is 1 for a label.",
            "is_unsure": "The probability is under 0.7. Such a call still counts as its type.",
            "source": "label if a person or another tool gave the type, or else model.",
            "predicted_type": "What the scheme or your model says, also of a labelled call.",
            "predicted_probability": "How sure that prediction is.",
        },
    ),
    "classify/usage.csv": (
        "A row for each recording and type, also for types that it lacks.",
        FILE
        | {
            "type": "The type.",
            "n_calls": "The recording's calls of that type.",
            "n_unsure": "Those of them that are unsure.",
            "share": "The type's share of the recording's calls that have a type, from 0 to 1.",
        },
    ),
    "classify/classified_calls.parquet": (
        "usvnet's own note of the calls that were classified.",
        _SEEN_CALL | {"min_freq_hz": "Its lowest frequency at that time.", "max_freq_hz": "Its highest."},
    ),
}

CLUSTER_TABLES = {
    "clusters.csv": (
        "A row for each call.",
        CALL_ID
        | _CLUSTER_OR_NONE
        | _NAME
        | {
            "reason": "Why the call is in none: between clusters, unlike any cluster, no clusters or no contour.",
            "x": "Its place on the map, without a unit. With `--method arbur`, log10 of its duration in ms.",
            "y": "The map's other axis. With `--method arbur`, its mean frequency in kHz.",
            "distance": "Its distance from the cluster's centre, in the method's own features.",
        }
        | _GROUP
        | {
            "n_notes": "With `--method arbur`: the parts into which gaps and jumps cut its contour.",
            "is_overlapping": "With `--method arbur`: a second voice seems to sound at the same time. It is only a "
            "hint: harsh calls and noise can set it too, and a flat second voice can pass for an echo.",
        },
    ),
    "cluster/summary.csv": (
        "A row for each cluster, over all the runs that were clustered together.",
        _CLUSTER
        | _NAME
        | {
            "n_calls": "Its calls.",
            "share": "Its share of all calls, from 0 to 1.",
            "n_recordings": "The recordings in which it occurs.",
            "largest_recording_share": "The share of its calls that come from a single recording. If that is near 1, "
            "the cluster may stand for an animal or a room.",
            "median_duration_ms": "The median duration of its calls.",
            "median_freq_hz": "The median of their mean frequencies.",
            "silhouette": "How much nearer its calls lie to each other than to the next cluster, from -1 to 1.",
            "stability": "How well it comes back when 80% of the calls are clustered anew: a Jaccard index, 0 to 1.",
            "separation": "How empty the space between it and its closest neighbour is. 1 is wholly empty.",
        }
        | _GROUP
        | {
            "inter_cluster_distance": "With `--method arbur`: the mean distance from its centre to the other centres "
            "of its group. For 50 kHz calls it is in kHz.",
            "intra_cluster_variance": "With `--method arbur`: the mean distance of its calls from its centre, in the "
            "same unit. The name is the paper's.",
            "is_distinct": "It reaches a silhouette of 0.25, a stability of 0.75 and a separation of 0.7.",
        },
    ),
    "cluster/usage.csv": (
        "A row for each recording of this run and each cluster. Recordings that failed are left out.",
        FILE
        | _CLUSTER_OR_NONE
        | {
            "n_calls": "The recording's calls in that cluster.",
            "share": "Their share of all its calls, from 0 to 1. Empty if it has no calls.",
            "rate_per_s": "Their number for each second of the recording.",
        },
    ),
    "cluster/transitions.csv": (
        "Which cluster follows which in this run's bursts. Calls that overlap, or are in no cluster, break the chain.",
        {
            "from_cluster": "The cluster of a call.",
            "to_cluster": "That of the next call in its burst.",
            "n_transitions": "How often this occurs.",
            "probability": "Its share of the transitions from `from_cluster`.",
        },
    ),
    "cluster/contours.csv": (
        "Each cluster's mean contour at 50 even steps, with gaps closed, over all the runs.",
        _CLUSTER
        | {
            "position": "From 0 at the start of a call to 1 at its end.",
            "mean_freq_hz": "The calls' mean frequency there.",
            "std_freq_hz": "Its standard deviation.",
        },
    ),
    "cluster/gallery.csv": (
        "The gallery's calls: six for each cluster, from its centre out to the 75th percentile of the distances.",
        _CLUSTER
        | CALL_ID
        | FILE
        | {"start_s": "When the call starts, in seconds from the start of its file.", "end_s": "When it ends."},
    ),
    "embeddings.parquet": (
        "A row for each call, saved so that the calls need not be encoded again. In Python, use `run.embeddings()`.",
        _SEEN_CALL | {"embedding": "The numbers that describe the call."},
    ),
}

COMPARE_REPERTOIRES_TABLES = {
    "comparison.csv": (
        "One row, with the result.",
        {
            "distance": "The Jensen-Shannon distance between the groups' mean shares of the clusters: 0 for the same "
            "usage, 1 for nothing in common. Chance alone makes it larger where there are few calls.",
            "p_value": "The permutation test's p-value, which allows for unequal numbers of calls.",
            "smallest_p_value": "The least p-value that so many units and permutations can give.",
            "is_exact": "Every possible permutation was tried.",
            "unit": "What counts as independent: recording or run.",
            "n_a": "The number of units in group a.",
            "n_b": "The number in group b.",
            "repertoire_id": "Names the repertoire. Runs share it exactly when their cluster numbers mean the same.",
        },
    ),
    "shares.csv": (
        "A row for each unit and cluster.",
        {"side": "The group: a or b.", "unit": "The recording or run."}
        | _CLUSTER_OR_NONE
        | {"n_calls": "The unit's calls in that cluster.", "share": "Their share of all its calls, from 0 to 1."},
    ),
}
