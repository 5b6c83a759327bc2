"""Makes `gymnasium.make("tieline/Network-v0", network=...)` work, if Gymnasium is installed."""

from typing import Any

from ._network import Network


def make(network: Any = "six", seed: int | None = None, render_mode: str | None = None, **options: Any) -> Any:
    """Gymnasium's entry point. `network` is a `Network`, or what makes one. The `options` are those of `Network.env`.

    `render_mode` is ignored. It is accepted because Stable-Baselines3 always passes it.
    """
    return (network if isinstance(network, Network) else Network(network)).gym_env(seed=seed, **options)


def register() -> None:
    try:
        import gymnasium
    except ImportError:
        return
    gymnasium.register("tieline/Network-v0", "tieline._registration:make")
