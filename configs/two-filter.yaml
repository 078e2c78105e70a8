# The same result as rts, from the observations in place of the forecasts.
method: two-filter
variables: [state]
inputs:
  analysis: {files: &archive ../sample_data/linear/linear.nc, names: analysis}
  analysis_covariance: *archive
  propagator: *archive
  model_error: *archive              # a matrix, a diagonal, or one variance
  observations: *archive             # missing values are left out
  observation_operator: *archive
  observation_error: *archive
  truth: {files: *archive, names: truth}
output: ../out/two-filter.nc
