"""Trains a policy with Stable-Baselines3's PPO, and tests it beside Tieline's learned gain and no control.

`python train_ppo.py [FOLDER]` writes the report of that comparison to FOLDER. It takes some minutes.
"""

import sys

import numpy as np
from gymnasium.wrappers import RescaleAction
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import tieline

STEPS = 400_000
# The policy's actions lie between −1 and 1. This is the command, in MW, for which 1 stands.
LARGEST_COMMAND = 20.0

net = tieline.Network.generate("chain", 2).with_settings({"risk": None})


def environment() -> object:
    env = net.gym_env(load="noise", seed=None, action_limit=LARGEST_COMMAND, dtype=np.float32)
    return RescaleAction(env, np.float32(-1), np.float32(1))


# Frequencies are thousands of times smaller than powers, so the observations must be scaled.
envs = VecNormalize(make_vec_env(environment, n_envs=8, seed=1))
model = PPO("MlpPolicy", envs, n_steps=256, batch_size=256, seed=1, device="cpu").learn(STEPS)
envs.training = False

played = net.vector_env(100, seconds=300, load="noise", seed=2)
observations, _ = played.reset()
while played.agents:
    actions, _ = model.predict(envs.normalize_obs(np.hstack(list(observations.values()))), deterministic=True)
    observations = played.step(dict(zip(played.agents, LARGEST_COMMAND * actions.T, strict=True)))[0]

gain = net.learn(seed=1)
learned, idle = (net.simulate(k, seconds=300, rollouts=100, load="noise", seed=2) for k in (gain, 0 * gain))
tests = [("PPO", played.result(), STEPS * net.dt), ("learn", learned, gain.plant_seconds), ("no control", idle, 0)]
for name, test, seconds in tests:
    print(f"{name}: a cost of {test.cost:.0f}, after {seconds / 3600:.0f} hours of plant time")
tieline.report(*(test for _, test, _ in tests), out=sys.argv[1] if sys.argv[1:] else "ppo")
