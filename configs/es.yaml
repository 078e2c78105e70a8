# Update an ensemble that assimilated nothing, once for each window of observations.
method: es
variables: [state]
inputs:
  ensemble: {files: &archive ../sample_data/linear/linear.nc, names: ensemble}
  observations: *archive
  observation_error: *archive        # variances
  # Interpolate the members to these positions. Or give `predicted`: (time, member, observation).
  positions: {files: *archive, names: {x: site_x}}
  truth: {files: *archive, names: truth}
window: 6                            # in the units of this dateless axis; otherwise such as '10 days'
update: global                       # `sequential` gives the same mean and covariance
output: ../out/es.nc
