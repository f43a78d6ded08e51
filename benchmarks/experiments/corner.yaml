version: 1
description: Table 2 of Komatsu and Saito, the corner estimate of the noise, on the luma of nine clips.
clips:
  - {file: quality/davis_tennis.mkv, name: davis_tennis}
  - {file: quality/derf_carphone_qcif.mkv, name: carphone}
  - {file: quality/derf_mobile_cif.mkv, name: mobile}
  - {file: quality/derf_tennis.mkv, name: derf_tennis}
  - {file: quality/ntia_aspen.mkv, name: aspen}
  - {file: quality/vid4_calendar.mkv, name: calendar}
  - {file: quality/vid4_city.mkv, name: city}
  - {file: quality/vid4_foliage.mkv, name: foliage}
  - {file: quality/vid4_walk.mkv, name: walk}
prepare: [convert_colour: {to: gray}]
noise: {sigma: 13.6}
metrics: [sigma]  # nothing is filtered, so sigma_left is the true level
chains:
  - name: corner
    stages: [decode, estimate_noise: {method: corner, span: 48}]
