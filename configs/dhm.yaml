# The smallest config: add later increments to each analysis, under a weight that decays.
# Paths are relative to this file.
method: dhm
variables: [temp, ssh]
inputs:
  analysis: ../sample_data/ocean/analysis_*.nc
  increment: ../sample_data/ocean/increment_*.nc
decay: {gamma: 0.7}      # an increment counts 0.7 one day earlier, 0.49 two days earlier, ...
output: ../out/dhm/      # a folder gets one file for each analysis file
