"""The method of Kim and Açıkmeşe: Lipschitz bounds, and copositivity between the nodes."""

from funnel_cli.synthesis.lipschitz.method import synthesize_lipschitz

__all__ = ["synthesize_lipschitz"]
