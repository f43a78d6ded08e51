version: 1
description: MS2T-DFT with hard colour shrinkage (Komatsu, Tyon and Saito).
parameters:
  sigma: auto
  hop: 4  # the paper's is 1
  block: 16
  window: butterworth
  separate_means: true
  basis: dft
  sum_threshold: 2.3
  difference_threshold: 2.7
stages:
  - decode
  - estimate_noise: {method: corner, sigma: $sigma, span: 48, interval: 48}
  - convert_colour: {to: rgb}  # after measuring, so that R, G and B are known to share the noise of YUV
  - ms2t_analysis:
      block: $block
      hop: $hop
      window: $window
      separate_means: $separate_means
      basis: $basis
      synthesis_window: false
      stagger: false
      follow_motion: false
  - pphcs_shrink: {sum_threshold: $sum_threshold, difference_threshold: $difference_threshold, source_luma: true}
  - ms2t_synthesis
  - mean_compensation
  - convert_colour: {to: source}
  - encode
