from qscan_cli.cli import main

main()
