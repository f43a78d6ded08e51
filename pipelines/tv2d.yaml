version: 1
description: The older method that tv-bm3d-paper builds on. Each frame is split by 2-D TV, and its texture is smoothed.
parameters:
  weight: 50
  iterations: 30
  spread: 1.5
  tolerance: 80
stages:
  - decode
  - tv_decompose: {id: split, axes: xy, weight: $weight, iterations: $iterations, step: 0.125}
  - bilateral: {id: smooth, from: split.texture, spread: $spread, tolerance: $tolerance}
  - add: {from: [split.structure, smooth]}
  - encode
