# EnKF-C: a file for each member and variable, dated only by its folder.
method: fbf
variables: [temp]
inputs:
  analysis:
    files: "${ARCHIVE}/cycle_{time}/ens/mem{member:03d}_{variable}.nc.analysis"
    time: &days {units: days since 1990-01-01}
  forecast:                # optional; checks that the transforms belong to these cycles
    files: "${ARCHIVE}/cycle_{time}/ens/mem{member:03d}_{variable}.nc"
    time: *days
  transform:
    files: "${ARCHIVE}/cycle_{time}/transforms.nc"
    time: *days
grid:                      # the analysis files have no coordinates, and 0 in dry cells
  files: ${ARCHIVE}/grid.nc
  levels: num_levels
lag: 3
output: ${ARCHIVE}/smoothed/
