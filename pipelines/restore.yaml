version: 1
description: For film and tape. Mends fixed patterns, fields, flicker, scratches and dust where it finds them, then denoises.
parameters:
  patterns: 1
  dark:
  fields: auto
  flicker: 1
  scratches: 1
  dust: 1
  mask:
  banding: 1
  grain_table:
  preset: balanced
  sigma: auto
  profile:
  strength: 1
  chroma_strength:
  keep_grain: 0
stages:
  - decode
  - fix_pattern: {strength: $patterns, dark: $dark}
  - mend_fields: {rate: $fields}
  - detect_cuts: {flicker: true}
  - deflicker: {strength: $flicker}
  - estimate_motion: {id: steady}
  - remove_scratches: {strength: $scratches}
  - remove_dust: {id: dustless, strength: $dust}
  - write_mask: {id: mended, from: [dustless, steady], path: $mask}
  - use:
      id: denoised
      pipeline: $preset
      sigma: $sigma
      profile: $profile
      strength: $strength
      chroma_strength: $chroma_strength
      keep_grain: $keep_grain
  - grain_table: {from: [denoised, mended], path: $grain_table}
  - deband: {strength: $banding}
  - encode
