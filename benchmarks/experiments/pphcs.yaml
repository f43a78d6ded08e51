version: 1
description: Table 2 of Komatsu, Tyon and Saito, on the central 128x128 pixels of five RGB clips.
clips:
  - {file: colour/derf_akiyo_21f.mkv, name: akiyo, prepare: [crop: {x: 112, y: 80, width: 128, height: 128}]}
  - {file: colour/derf_foreman_cif_21f.mkv, name: foreman, prepare: [crop: {x: 112, y: 80, width: 128, height: 128}]}
  - {file: colour/derf_tennis.mkv, name: tennis, prepare: [crop: {x: 112, y: 56, width: 128, height: 128}]}
  - {file: colour/hevc_basketballpass.mkv, name: basketball, prepare: [crop: {x: 144, y: 56, width: 128, height: 128}]}
  - {file: colour/vid4_city.mkv, name: city, prepare: [crop: {x: 288, y: 224, width: 128, height: 128}]}
frames: 32
noise: {sigma: 27.93, clip: false}  # a variance of 0.012 on [0, 1]; the paper's 19.2 dB means that it was not clipped
metrics: [psnr]
margin: 7
chains:
  - {name: ms2t-pphcs, pipeline: ms2t-pphcs, set: &as_in_paper {hop: 1, sigma: 27.93}}
  - {name: stdft, pipeline: stdft, set: *as_in_paper}
  - {name: rdft, pipeline: rdft, set: *as_in_paper}
  - {name: rdct, pipeline: rdct, set: *as_in_paper}
  - {name: ms2t-pphcs at hop 4, pipeline: ms2t-pphcs, set: {hop: 4, sigma: 27.93}}
