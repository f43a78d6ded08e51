# Format version 1. Every release must open this file as it stands.
version: 1
description: One of everything.
parameters:
  strength: 1.5
stages:
  - decode: {id: source, start: "1:30"}
  - tv_decompose: {id: parts, axes: xyt}
  - use: {id: clean, from: source, pipeline: fast, strength: $strength}
  - mix: {from: [parts.structure, clean], weights: [0.25, 0.75]}
  - encode: {crf: 16}
