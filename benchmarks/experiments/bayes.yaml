version: 1
description: Tables 3 and 4 of Komatsu and Saito, on the central 176x144 pixels of the luma of nine clips.
clips:
  - file: quality/davis_tennis.mkv
    name: davis_tennis
    prepare: [convert_colour: {to: gray}, crop: {x: 88, y: 48, width: 176, height: 144}]
  - file: quality/derf_carphone_qcif.mkv
    name: carphone
    prepare: [convert_colour: {to: gray}, crop: {x: 0, y: 0, width: 176, height: 144}]
  - file: quality/derf_mobile_cif.mkv
    name: mobile
    prepare: [convert_colour: {to: gray}, crop: {x: 88, y: 72, width: 176, height: 144}]
  - file: quality/derf_tennis.mkv
    name: derf_tennis
    prepare: [convert_colour: {to: gray}, crop: {x: 88, y: 48, width: 176, height: 144}]
  - file: quality/ntia_aspen.mkv
    name: aspen
    prepare: [convert_colour: {to: gray}, crop: {x: 88, y: 72, width: 176, height: 144}]
  - file: quality/vid4_calendar.mkv
    name: calendar
    prepare: [convert_colour: {to: gray}, crop: {x: 88, y: 72, width: 176, height: 144}]
  - file: quality/vid4_city.mkv
    name: city
    prepare: [convert_colour: {to: gray}, crop: {x: 88, y: 72, width: 176, height: 144}]
  - file: quality/vid4_foliage.mkv
    name: foliage
    prepare: [convert_colour: {to: gray}, crop: {x: 88, y: 72, width: 176, height: 144}]
  - file: quality/vid4_walk.mkv
    name: walk
    prepare: [convert_colour: {to: gray}, crop: {x: 88, y: 72, width: 176, height: 144}]
noise: {sigma: 13.6}
metrics: [psnr, r_mae_ifd]
margin: 7
chains:
  - ms2t-bayes
