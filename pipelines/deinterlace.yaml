version: 1
description: A whole frame for each field, by following motion. With rate=frame, one for each frame.
parameters:
  rate: field
  order: auto
stages:
  - decode
  - deinterlace: {rate: $rate, order: $order}
  - encode
