"""The methods paragraph's sentences on how the effects were estimated."""

from collections.abc import Iterator

from gkms_jax.aliases import Settings
from gkms_jax.effects.record import Effects
from gkms_jax.report.formatting import percent
from gkms_jax.report.wording import statistic_description


def sentences(effects: Effects) -> Iterator[str]:
    settings = effects.settings
    yield (
        f"Effects ({effects.contrast}; {effects.scale}) were estimated "
        f"{_model(settings)}, {_intervals(settings)}."
    )
    if settings.get("honest"):
        yield "They were estimated on the held-out subjects only."
    else:
        yield "They are not adjusted for the selection."


def _model(settings: Settings) -> str:
    if settings["model"] == "linear":
        return "from linear structural equations"
    return f"by the g-formula with {statistic_description(settings['model'])}"


def _intervals(settings: Settings) -> str:
    level = percent(settings["level"])
    if settings["bootstrap"]:
        resamples = f"{settings['bootstrap']:,} bootstrap resamples"
        return f"with {level} intervals from {resamples} (seed {settings['seed']})"
    if settings["model"] == "linear":
        return f"with {level} normal-theory intervals"
    return "without intervals"
