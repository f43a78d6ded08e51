version: 1
description: Rebuild a fixed camera's clip from few Hermite coefficients, and report their share and the PSNR.
parameters:
  every: 1
  window: 64
  psnr:
stages:
  - decode
  - select: {every: $every}
  - detect_cuts
  - stationarity: {window: $window}
  - hermite: {psnr: $psnr}
  - encode
