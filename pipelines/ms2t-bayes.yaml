version: 1
description: MS2T-DFT with Bayes shrinkage and the corner noise estimate (Komatsu and Saito), plane by plane.
parameters:
  sigma: auto
  hop: 2
stages:
  - decode
  - estimate_noise: {method: corner, sigma: $sigma, span: 48, interval: 48}
  - ms2t_analysis: {block: 16, hop: $hop, window: triangular, synthesis_window: false, stagger: false, follow_motion: false}
  - bayes_shrink
  - ms2t_synthesis
  - mean_compensation
  - encode
