version: 1
description: The recipes on noise that arose in 4:2:0, on the central 96x96 pixels of five clips.
clips:
  - {file: quality/davis_tennis.mkv, name: davis_tennis, prepare: [crop: {x: 128, y: 72, width: 96, height: 96}]}
  - {file: quality/derf_carphone_qcif.mkv, name: carphone, prepare: [crop: {x: 40, y: 24, width: 96, height: 96}]}
  - {file: quality/vid4_calendar.mkv, name: calendar, prepare: [crop: {x: 128, y: 96, width: 96, height: 96}]}
  - {file: quality/vid4_foliage.mkv, name: foliage, prepare: [crop: {x: 128, y: 96, width: 96, height: 96}]}
  - {file: quality/vid4_walk.mkv, name: walk, prepare: [crop: {x: 128, y: 96, width: 96, height: 96}]}
frames: 16
noise: 20
metrics: [psnr]
chains: [ms2t-pphcs, stdft, rdft, rdct, ms2t-bayes]
