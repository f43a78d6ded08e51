version: 1
description: >
  Munezawa and Goto's 3-D and time-domain TV decomposition with BM3D. The defaults are their case I, for noise
  of variance 0.01 (sigma 25.5). Case II (0.03) has weak 15 and strong 30; case III (0.05) has 25 and 50.
parameters:
  weak: 5
  strong: 10
  weight: 50  # the paper's lambda of 0.01 is on the data term: 1 / (2 lambda)
  iterations: 50
stages:
  - decode
  - detect_cuts
  - tv_decompose: {id: spatial, axes: xyt, weight: $weight, iterations: $iterations, step: 0.125}
  - tv_decompose: {id: temporal, from: spatial.texture, axes: t, weight: $weight, iterations: $iterations, step: 0.125}
  - bm3d: {id: steady, from: temporal.structure, sigma: $weak}
  - bm3d: {id: moving, from: temporal.texture, sigma: $strong}
  - add: {from: [spatial.structure, steady, moving]}
  - encode
