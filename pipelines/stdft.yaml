version: 1
description: A baseline for ms2t-pphcs, by the same windowed DFT, with the block means left in.
parameters:
  sigma: auto
  hop: 4
  sum_threshold: 2.3
  difference_threshold: 2.7
stages:
  - decode
  - use:
      pipeline: ms2t-pphcs
      separate_means: false
      sigma: $sigma
      hop: $hop
      sum_threshold: $sum_threshold
      difference_threshold: $difference_threshold
  - encode
