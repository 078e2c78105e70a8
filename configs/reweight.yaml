# Give a particle filter's stored paths the weights of the next observation.
method: reweight
variables: [x]
inputs:
  particles: ../sample_data/sine/bootstrap.nc           # before each resampling
  weights: ../sample_data/sine/bootstrap_weights.nc     # at the observation times
  ancestors: ../sample_data/sine/bootstrap_weights.nc   # whom each member continues from
  truth: ../sample_data/sine/truth.nc
lag: 1
output: ../out/reweight.nc
