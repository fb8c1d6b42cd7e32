"""The table of selected mediators, or of the strongest candidates if there are none."""

from markupsafe import Markup

from gkms_jax.report.rendering import render
from gkms_jax.result import Selection
from gkms_jax.result.findings import SHOWN_ROWS, listed, to_show
from gkms_jax.result.wording import about_the_list

MOST_FOLDED_ROWS = 300
COLUMNS = {  # heading and meaning
    "size": ("Size", "how many candidates the parcel's mean is of"),
    "x": ("x", "with y and z, its centre in millimetres"),
    "width": ("Width", "twice its members' typical distance from that centre"),
    "w": ("W", "the evidence for both paths together"),
    "z_a": ("Path a", "importance for the exposure"),
    "z_b": ("Path b", "importance for the outcome"),
    "least_fdr": ("Least FDR", "the least target that selects the candidate"),
    "frequency": ("Frequency", "the share of knockoff draws that selected it"),
    "e_value": ("E-value", "its evidence, averaged over the draws"),
    "alpha": ("α", "the exposure's coefficient for the mediator"),
    "beta": ("β", "the mediator's coefficient for the outcome"),
    "indirect": ("αβ", "their product, as this method estimates it"),
    "p_a": ("p(a)", "the p-value of path a"),
    "p_b": ("p(b)", "the p-value of path b"),
    "weight": ("Weight", "divides p(b); above 1 where the other candidates hint at an effect"),
    "standing": ("Standing", "whether its W dwarfs what chance gives"),
    "p_a_holm": ("Holm p(a)", "the same after Holm's correction"),
    "p_adjusted": ("Adjusted p", "what is compared with the target"),
    "p_composite": ("Joint p", "the p-value of both paths together"),
}


def section(result: Selection) -> Markup | None:
    rows = listed(result)
    if not len(rows):
        return None
    other_count = max(len(rows) - SHOWN_ROWS, 0)
    shown = to_show(result, rows if other_count <= MOST_FOLDED_ROWS else rows.head(SHOWN_ROWS))
    cells = list(shown.itertuples(name=None))  # each row's name, then its figures
    return render(
        "selection.html",
        noun="mediator" if result.regions is None else "region",
        any_selected=bool(result.selected),
        headings=[COLUMNS[name][0] if name in COLUMNS else name for name in shown.columns],
        leading=cells[:SHOWN_ROWS],
        cautions=about_the_list(result),
        other_count=other_count,
        others=cells[SHOWN_ROWS:],
        key=[entry for name, entry in COLUMNS.items() if name in shown],
    )
