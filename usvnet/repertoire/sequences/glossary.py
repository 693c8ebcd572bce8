"""What the tables of sequences hold, by the file's path: a description and the columns' meanings."""

from usvnet.repertoire.sequences.analysis import COLUMN_MEANINGS


def _meanings(*columns: str) -> dict[str, str]:
    return {column: f"{COLUMN_MEANINGS[column]}." for column in columns}


_OF_ANIMAL = _meanings("n_calls", "n_transitions", "usage_entropy_bits", "transition_entropy_bits", "repeat_share")
_OF_TRANSITION = _meanings("first", "second", "n", "probability", "n_by_chance", "ratio")
_OF_MOTIF = _meanings("motif", "length", "n", "n_shuffled", "ratio") | {
    "p_corrected": "The share of the shuffles in which any motif at all stands out as much."
}
_LEVEL = {"level": "The level of `factor` that the row describes, such as one genotype."}
_N_PAIRS = {"n_pairs": "How many pairs it occurs in."}
_CORRECTED = {"p_corrected": "The p-value to report: corrected by Bonferroni's method, whatever `--correction` says."}

SEQUENCES_TABLES = {
    "sequences/animals.csv": (
        "A row for each animal that called. Its measures are empty with fewer than 20 calls or transitions.",
        _meanings("animal") | _OF_ANIMAL,
    ),
    "sequences/transitions.csv": ("A row for each two types.", _OF_TRANSITION | _meanings("n_animals")),
    "sequences/motifs.csv": (
        "The 100 series of 2 to 4 calls that stand out most, among the 16 commonest types.",
        _OF_MOTIF | _meanings("n_animals"),
    ),
}

COMPARE_SEQUENCE_TABLES = {
    "sequences.csv": (
        "Does the order of calls differ between the groups, beyond their use of types? This table and those below are "
        "written if the runs have types.",
        _CORRECTED | _meanings("flag"),
    ),
    "sequence_transition_tests.csv": (
        "In which transitions does it differ? Only those expected 15 times in each group are tested, and none is "
        "significant unless the order differs as a whole.",
        _meanings("first", "second") | {"estimate": "The excess in `b`, as a share of all transitions."} | _CORRECTED,
    ),
    "sequence_entropy_tests.csv": (
        "Does entropy differ? It also does when only the use of types differs.",
        {"n_transitions": "The length of the stretches on which every pair was measured."}
        | {"estimate": "The entropy of `b` less that of `a`, in bits."}
        | _meanings("ci_low", "ci_high")
        | _CORRECTED
        | _meanings("flag"),
    ),
    "sequence_pairs.csv": ("A row for each pair that called.", {"pair": "The pair."} | _LEVEL | _OF_ANIMAL),
    "sequence_transitions.csv": ("A row for each level and two types.", _LEVEL | _OF_TRANSITION | _N_PAIRS),
    "sequence_motifs.csv": ("Each level's motifs.", _LEVEL | _OF_MOTIF | _N_PAIRS),
}
