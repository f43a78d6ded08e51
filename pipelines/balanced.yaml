version: 1
description: The default preset. Blocks follow motion, and overlap densely in time.
parameters:
  sigma: auto
  profile:
  strength: 1
  chroma_strength:
  keep_grain: 0
stages:
  - decode
  - detect_cuts
  - opponent_colour
  - estimate_motion: {id: moving}
  - estimate_noise:
      method: gauge
      interval: 32
      sigma: $sigma
      profile: $profile
      strength: $strength
      chroma_strength: $chroma_strength
  - ms2t_analysis: {block: 16, hop: 9, chroma_hop: 11, time_hop: 4, window: broad_sine}
  - neighbourhood_shrink: {margin: 1, gate: 1.12}
  - ms2t_synthesis
  - mean_compensation: {id: shrunk}
  - find_still_points: {id: points, from: moving}
  - keep_still_points: {from: [shrunk, points]}
  - coarse_shrink
  - restore_colour
  - keep_grain: {share: $keep_grain}
  - encode
