version: 1
description: What the hop of 2 in Komatsu and Saito costs, on 64x64 pixels of the luma of three clips.
clips:
  - {file: quality/derf_mobile_cif.mkv, name: mobile}
  - {file: quality/vid4_city.mkv, name: city}
  - {file: quality/vid4_walk.mkv, name: walk}
prepare: [convert_colour: {to: gray}, crop: {x: 144, y: 112, width: 64, height: 64}]
frames: 20
noise: {sigma: 13.6}
metrics: [psnr]
chains:
  - {pipeline: ms2t-bayes, sweep: {hop: [1, 2]}}
