# Written by `tieline generate compose --site`. To run it and get the job's exit code:
#
#   docker compose up --exit-code-from emulator
#
# The report and the agents' logs land in ./results, which must exist, and which the containers' user must be able to
# write to: set TIELINE_UID and TIELINE_GID if yours are not 1000. That user must also be able to read the site file.
# The containers share one loopback interface, and have no other.
version: "3.7"

x-node: &node
  image: ${TIELINE_IMAGE:-tieline}
  user: "${TIELINE_UID:-1000}:${TIELINE_GID:-1000}"
  init: true
  read_only: true
  cap_drop: [ALL]
  volumes:
    - { type: bind, source: "${TIELINE_RESULTS:-./results}", target: /tieline/results }
    {%- for (source, target) in mounts %}
    - { type: bind, source: {{ source }}, target: {{ target }}, read_only: true }
    {%- endfor %}

services:
  # It alone builds the image, since several builds of one tag race.
  emulator:
    <<: *node
    network_mode: none
    build:
      context: ${TIELINE_SOURCE:-.}
      args:
        BUILD_IMAGE: ${TIELINE_BUILD_IMAGE:-rust:1-bookworm}
        RUN_IMAGE: ${TIELINE_RUN_IMAGE:-debian:bookworm-slim}
    command: [emulate, {{ job }}, --site, {{ site }}]
{%- for (service, name) in agents %}

  agent-{{ service }}:
    <<: *node
    depends_on: [emulator]
    network_mode: service:emulator
    command: [agent, {{ job }}, --site, {{ site }}, --gain, {{ gain }}, --name, {{ name }}, --out, results/agent-logs]
{%- endfor %}
