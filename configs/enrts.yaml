# Smooth members from the ensembles before and after each analysis; no transforms are needed.
method: enrts
variables: [temp, ssh]   # smoothed together, 2-D beside 3-D
inputs:
  analysis: ../sample_data/ensemble/*/analysis.nc
  forecast: ../sample_data/ensemble/*/forecast.nc
  truth: ../sample_data/ensemble/truth.nc
ridge: 0.3               # raise it if the run warns of divergence
localisation:
  radius: 300 km         # or a bare number of grid points
  stride: 2              # solve at every second column
decay: {gamma: 0.7}
output:
  path: ../out/enrts.nc
  members: false         # write their mean and spread only
