version: 1
description: One 3-D DFT of the whole clip, with hard colour shrinkage. For up to 64 million pixels, over all frames.
parameters:
  sigma: auto
  sum_threshold: 2
  difference_threshold: 2.8
stages:
  - decode
  - convert_colour: {to: rgb}
  - estimate_noise: {method: corner, sigma: $sigma, span: 48, interval: 48}
  - whole_clip_shrink: {basis: dft, sum_threshold: $sum_threshold, difference_threshold: $difference_threshold}
  - convert_colour: {to: source}
  - encode
