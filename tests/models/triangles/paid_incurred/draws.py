"""Hand-made posterior draws and exclusions for the paid-incurred chain."""

from dataclasses import replace

from bayesres.losses.judgement import Exclusion, Judgement


def filled(model, triangle, draws):
    """The draws, with a typical value for each parameter that they lack."""
    count, latents = len(draws["sd"]), model.blocks(triangle)[0].declaration.sites.latents
    return {name: x.value.repeat(count, axis=0) for name, x in latents.items()} | draws


def excluding(triangle, *cells):
    return replace(triangle, judgement=Judgement(exclusions=(Exclusion("exclude", "test", cells),)))
