# The exact smoother, for a small state whose filter stored full covariances.
method: rts
variables: [state]
inputs:
  analysis: {files: &archive ../sample_data/linear/linear.nc, names: analysis}
  forecast: {files: *archive, names: forecast}
  analysis_covariance: *archive      # a matrix is named after its role, unless `names` says otherwise
  forecast_covariance: *archive
  propagator: *archive               # with no time dimension, it is constant
  truth: {files: *archive, names: truth}
# lag: 5                             # would make it the fixed-lag Kalman smoother
output: ../out/rts.nc
