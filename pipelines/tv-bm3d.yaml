version: 1
description: TV decomposition with BM3D, for fixed cameras. Its weights and strengths follow the measured noise.
parameters:
  sigma: auto
  profile:
  strength: 1
  chroma_strength:
  iterations: 30
stages:
  - decode
  - detect_cuts
  - opponent_colour
  - estimate_noise: {sigma: $sigma, profile: $profile, strength: $strength, chroma_strength: $chroma_strength}
  - tv_decompose: {id: spatial, axes: xyt, weight: 1.2, relative: true, iterations: $iterations}
  - tv_decompose: {id: temporal, from: spatial.texture, axes: t, weight: 4, relative: true, iterations: $iterations}
  # The steady part is a mean over a dozen frames or so, and has that much less noise.
  - bm3d: {id: steady, from: temporal.structure, strength: 0.28, step: 6, search: 8}
  - bm3d: {id: moving, from: temporal.texture, step: 6, search: 8}
  - add: {from: [spatial.structure, steady, moving]}
  - restore_colour
  - encode
