version: 1
description: A baseline for ms2t-pphcs, by the redundant DCT of 8x8x8 blocks, with hard colour shrinkage.
parameters:
  sigma: auto
  hop: 2
  sum_threshold: 2.7
  difference_threshold: 3.2
stages:
  - decode
  - use:
      pipeline: ms2t-pphcs
      block: 8
      window: boxcar
      basis: dct
      separate_means: false
      sigma: $sigma
      hop: $hop
      sum_threshold: $sum_threshold
      difference_threshold: $difference_threshold
  - encode
