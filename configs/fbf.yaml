# Smooth the members themselves with the filter's own transforms.
method: fbf              # enks gives the same result, more slowly
variables: [temp, ssh]
inputs:
  analysis: ../sample_data/ensemble/*/analysis.nc
  # Local transforms as EnKF-C stores them. They hold no date, so it comes from the folder.
  transform: "../sample_data/ensemble/{time:%Y%m%d}/transforms.nc"
  # Optional: with the forecast, one cycle is rebuilt to check the pairing.
  forecast: ../sample_data/ensemble/*/forecast.nc
  truth: ../sample_data/ensemble/truth.nc
lag: 2                   # cycles; without a lag or a decay, a long archive's spread collapses
output: ../out/fbf/
