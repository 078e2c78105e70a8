from reanalysis_smooth.cli.main import main

main()
