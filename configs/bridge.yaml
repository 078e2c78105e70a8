# Simulate new paths between the particles of one observation time and the next.
# THIS CONFIG RUNS CODE: the function that `model` names. Read that file before you run it.
method: bridge
variables: [x]
inputs:
  particles: ../sample_data/sine/wenkf.nc
  weights: ../sample_data/sine/wenkf_weights.nc
  ancestors: ../sample_data/sine/wenkf_weights.nc
  truth: ../sample_data/sine/truth.nc
model: ../sample_data/sine/model.py:sine
noise: 0.5               # variance for each unit of time
steps: 20                # between observations
paths: 200               # for each pair of particles
seed: 1
output: ../out/bridge.nc
