version: 1
description: The poster's whole-clip DFT against the whole-clip DCT, on the central 128x128 pixels of five RGB clips.
clips:
  - {file: colour/derf_akiyo_21f.mkv, name: akiyo, prepare: [crop: {x: 112, y: 80, width: 128, height: 128}]}
  - {file: colour/derf_foreman_cif_21f.mkv, name: foreman, prepare: [crop: {x: 112, y: 80, width: 128, height: 128}]}
  - {file: colour/derf_tennis.mkv, name: tennis, prepare: [crop: {x: 112, y: 56, width: 128, height: 128}]}
  - {file: colour/hevc_basketballpass.mkv, name: basketball, prepare: [crop: {x: 144, y: 56, width: 128, height: 128}]}
  - {file: colour/vid4_city.mkv, name: city, prepare: [crop: {x: 288, y: 224, width: 128, height: 128}]}
frames: 32
noise: {sigma: 13.85, clip: false}  # 25.3 dB
metrics: [psnr]
margin: 7
chains:
  - {name: whole-dft, pipeline: whole-dft, set: {sigma: 13.85}}
  - {name: whole-dct, pipeline: whole-dct, set: {sigma: 13.85}}
