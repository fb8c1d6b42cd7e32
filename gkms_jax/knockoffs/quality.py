"""Diagnostics in plain words."""

TOO_SIMILAR = 0.9
TOO_FAR = 2.0


def quality_warnings(diagnostics: dict[str, float], fixed_x: bool) -> list[str]:
    found = []
    if (similarity := diagnostics["similarity"]) > TOO_SIMILAR:
        found.append(
            f"The knockoffs are nearly copies of the mediators (median correlation {similarity:.2f}), so there "
            "is little power. Test groups of mediators (groups='auto', or your own labels), or leave out "
            "measures that others nearly determine."
        )
    # Fixed-X knockoffs rest on the outcome's model, not on looking like the mediators.
    if (gap := diagnostics["marginal_gap"]) > TOO_FAR and not fixed_x:
        found.append(
            f"The knockoffs' distributions differ from the mediators' ({gap:.1f} times sampling noise), so the "
            "FDR may exceed its target, most of all with trees. Use the default knockoffs, which match each "
            "mediator's distribution, or transform skewed mediators."
        )
    if (gap := diagnostics["dependence_gap"]) > TOO_FAR and not fixed_x:
        found.append(
            f"The knockoffs do not reproduce the correlations between mediators ({gap:.1f} times sampling "
            "noise), so a mediator may be selected for its neighbour's effect. Test groups of close mediators "
            "(groups='auto'), and check for outlying subjects."
        )
    return found
