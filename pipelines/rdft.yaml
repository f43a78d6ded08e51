version: 1
description: A baseline for ms2t-pphcs, by the redundant DFT of 8x8x8 blocks, with no window.
parameters:
  sigma: auto
  hop: 2
  sum_threshold: 2.3
  difference_threshold: 2.7
stages:
  - decode
  - use:
      pipeline: ms2t-pphcs
      block: 8
      window: boxcar
      separate_means: false
      sigma: $sigma
      hop: $hop
      sum_threshold: $sum_threshold
      difference_threshold: $difference_threshold
  - encode
