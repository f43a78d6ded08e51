version: 1
description: Undo 3:2 pulldown, and give each frame of the film once.
parameters:
  order: auto
stages:
  - decode
  - detelecine: {order: $order}
  - encode
