"""The results' columns with their meanings, and the methods paragraph."""

from collections.abc import Sequence

from usvnet.stats.models.coding import listed
from usvnet.stats.models.design import ModelDesign
from usvnet.stats.models.measure_model import MeasureModel

COLUMN_MEANINGS = {
    "measure": "What was measured: a column of the table of recordings.",
    "term": "The factor or covariate. A:B is an interaction: whether the effect of A depends on B.",
    "estimate": "The size of the effect, for the levels in `comparison`. In the table of tests, that is as a rule the "
    "last level against the first.",
    "ci_low": "The lower end of the 95% confidence interval, not corrected for multiple tests.",
    "ci_high": "The upper end of the 95% confidence interval, not corrected for multiple tests.",
    "p": "The p-value, not corrected. In the table of tests it is for all the term's levels together.",
    "p_corrected": "The p-value corrected within its family. For contrasts: Holm, within a measure, `term` and `by`.",
    "family": "primary (corrected by Holm's method) or exploratory (by the false discovery rate). The test of a "
    "covariate is always exploratory.",
    "estimate_type": "difference (0 is no effect), or ratio or odds ratio (1 is no effect).",
    "comparison": "The levels that the estimate compares.",
    "level": "The level that is compared with the reference.",
    "reference": "The level that it is compared with.",
    "unit": "The unit of a difference or a mean. A ratio has none.",
    "test": "The test that gave the p-value.",
    "statistic": "F. With two levels it is the square of t.",
    "df_num": "The numerator's degrees of freedom.",
    "df": "The (denominator's) degrees of freedom, by Satterthwaite's method.",
    "model_estimate": "The estimate on the model's scale: the natural logarithm of a ratio.",
    "model_se": "The standard error of model_estimate.",
    "tested_on": "What the factor was given to: animals, or whole cages or litters.",
    "n_recordings": "The recordings in the model.",
    "n_animals": "The animals in the model, or in the group of a mean.",
    "n_cages": "The cages in the model.",
    "n_litters": "The litters in the model.",
    "model": "The kind of model.",
    "formula": "The same model in R, with lmerTest or glmmTMB.",
    "note": "Why there is no result, or what to bear in mind.",
    "by": "The factor that is held at one level. If empty, the contrast is averaged over the other factors.",
    "by_level": "The level at which it is held.",
    "mean": "The model's mean for the group, with the levels of other factors weighted equally. It is that of a "
    "typical animal, so for a rate it lies below the plain average if animals differ much.",
} | {
    f"{column}_{number}": meaning
    for number in range(1, 5)
    for column, meaning in (("factor", "A factor that defines the group."), ("level", "That factor's level."))
}

_MODELS = {
    "continuous": "continuous measures with linear models",
    "positive": "skewed measures with linear models of the logarithm",
    "latency": "latencies with linear models of the logarithm (silent animals were given the listening time)",
    "count": "counts with negative binomial models",
    "share": "shares with binomial models that had a random effect of the recording",
}


def methods_paragraph(design: ModelDesign, models: Sequence[MeasureModel], families: set[str]) -> str:
    if not models:
        return "No statistical model could be fitted."
    used = {model.values.response.kind for model in models}
    kinds = {kind: words for kind, words in _MODELS.items() if kind in used}
    if any(model.values.response.kind == "count" and model.values.response.exposure for model in models):
        kinds["count"] += " (with the listening time as exposure)"
    factors = [name for name in design.factors if any(name in model.fixed.factors for model in models)]
    additive = list(dict.fromkeys(name for model in models for name in model.fixed.additive))
    effects = factors + ["their interaction" + "s" * (len(factors) > 2)] * (len(factors) > 1)
    fixed = ", adjusted for ".join(filter(None, [listed(effects) or "a mean", listed(additive)]))
    roles = [role for role in ("litter", "cage", "animal") if any(t.meaning == role for m in models for t in m.terms)]
    sentences = [
        f"We analysed one value for each recording: {listed(kinds.values())}.",
        f"The fixed {'effects were' if len(effects) > 1 else 'effect was'} {fixed}"
        + f", with random intercepts for {listed(roles)}" * bool(roles)
        + ".",
    ]
    if added := list(dict.fromkeys(term.meaning for model in models for term in model.added)):
        sentences.append(
            "Further variance terms were kept for a measure if the likelihood favoured them (by Akaike's criterion, "
            f"or a more lenient one where there were few litters, cages or animals): {'; '.join(added)}."
        )
    sentences.append(
        "Variances were estimated by restricted maximum likelihood"
        + " (for counts and shares with Laplace's approximation, and their effects by maximum likelihood)"
        * bool(used & {"count", "share"})
        + ". Terms were tested by type III F tests with Satterthwaite's degrees of freedom (Satterthwaite 1946)."
    )
    if separated := list(dict.fromkeys(name for model in models for name in model.separated)):
        sentences.append(
            f"Where variances or correlations changed with {listed(separated)}, contrasts were fitted on the levels "
            "that they compare."
        )
    if any(model.epsilon([name]) < 1 for model in models for name in model.fixed.factors):
        sentences.append(
            "Where the epsilon of Huynh and Feldt (1976) was under 0.85, degrees of freedom were multiplied by it (by "
            "that of Greenhouse and Geisser 1959, for variation among litters or cages)."
        )
    corrections = {
        "primary": "by Holm's method",
        "exploratory": "for the false discovery rate (Benjamini and Hochberg 1995)",
    }
    corrected = [f"across the {family} tests {how}" for family, how in corrections.items() if family in families]
    sentences.append(
        f"P-values were corrected {listed([*corrected, 'within each set of contrasts by Holm'])}'s method (Holm 1979)."
    )
    return " ".join(sentences)
