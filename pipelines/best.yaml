version: 1
description: The cleanest preset. A denser pass than balanced's guides a Wiener pass, and a small network mends the rest.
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
      id: noisy
      method: gauge
      sigma: $sigma
      profile: $profile
      strength: $strength
      chroma_strength: $chroma_strength
  - ms2t_analysis: {block: 16, hop: 8, time_hop: 4}
  - neighbourhood_shrink: {margin: 1, gate: 1.1}
  - ms2t_synthesis
  - mean_compensation: {id: guide}
  - bm3d: {id: matched, from: {clip: noisy, guide: guide}, radius: 2, step: 8, margin: 1}
  - refine:
      id: refined
      from: {clip: matched, source: noisy}
      strength: $strength
      chroma_strength: $chroma_strength
  - find_still_points: {id: points, from: moving}
  - keep_still_points: {from: [refined, points]}
  - restore_colour
  - keep_grain: {share: $keep_grain}
  - encode
