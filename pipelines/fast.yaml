version: 1
description: The quickest preset. Motion is measured coarsely, and blocks overlap less.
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
  - estimate_motion: {shrink: 2}
  - estimate_noise:
      method: gauge
      interval: 64
      sigma: $sigma
      profile: $profile
      strength: $strength
      chroma_strength: $chroma_strength
  - ms2t_analysis: {block: 16, hop: 11, chroma_hop: 13, time_hop: 12, window: root_sine}
  - neighbourhood_shrink: {margin: 1, gate: 1.2}
  - ms2t_synthesis
  - mean_compensation
  - coarse_shrink
  - restore_colour
  - keep_grain: {share: $keep_grain}
  - encode
