# MOM6 with SOCA's increments. These are FMS restarts, whose Time is only a record number.
method: dhm
variables: [Temp]          # never h: in an increment file it is the background's thickness
inputs:
  analysis: "${ARCHIVE}/ocn.*.an.{time:%Y-%m-%dT%H:%M:%S}Z.nc"
  increment: "${ARCHIVE}/ocn.*.incr.{time:%Y-%m-%dT%H:%M:%S}Z.nc"
decay: {tau: 3 days}
output: ${ARCHIVE}/smoothed/
