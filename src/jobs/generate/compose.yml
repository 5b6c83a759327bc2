# Written by `tieline generate compose`. To run it and get the job's exit code:
#
#   docker compose up --exit-code-from coordinator
#
# The report lands in ./results, which must exist, and which the containers' user must be able to write to: set
# TIELINE_UID and TIELINE_GID if yours are not 1000. The broker is on a network of its own, with no way in or out.
version: "3.7"

x-node: &node
  image: ${TIELINE_IMAGE:-tieline}
  user: "${TIELINE_UID:-1000}:${TIELINE_GID:-1000}"
  init: true
  read_only: true
  cap_drop: [ALL]
  depends_on: [coordinator]

networks:
  default:
    internal: true

services:
  broker:
    image: ${TIELINE_NATS_IMAGE:-nats:2-alpine}
    entrypoint: [nats-server]
    command: [--port, "4222"]
    user: "65534:65534"
    read_only: true
    cap_drop: [ALL]

  # It alone builds the image, since several builds of one tag race.
  coordinator:
    <<: *node
    depends_on: [broker]
    build:
      context: ${TIELINE_SOURCE:-.}
      args:
        BUILD_IMAGE: ${TIELINE_BUILD_IMAGE:-rust:1-bookworm}
        RUN_IMAGE: ${TIELINE_RUN_IMAGE:-debian:bookworm-slim}
    command: [node, --broker, broker, --coordinator, run, {{ job }}]
    volumes:
      - { type: bind, source: "${TIELINE_RESULTS:-./results}", target: /tieline/results }
      {%- for (source, target) in mounts %}
      - { type: bind, source: {{ source }}, target: {{ target }}, read_only: true }
      {%- endfor %}

  # These stay after the run, so that the coordinator is the first to exit.
  grid:
    <<: *node
    command: [node, --broker, broker, --stay, --grid]
{%- for (service, name) in agents %}

  agent-{{ service }}:
    <<: *node
    command: [node, --broker, broker, --stay, --agent, {{ name }}]
{%- endfor %}
