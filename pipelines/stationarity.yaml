version: 1
description: Map a fixed camera's still and moving blocks, and list its motion events as JSON.
parameters:
  tolerance: 10  # above the shimmer of sharp edges
  events:
stages:
  - decode
  - detect_cuts
  - stationarity: {tolerance: $tolerance}
  - motion_events: {path: $events}
  - stationarity_map
  - encode
