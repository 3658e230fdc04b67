from fracepi.cli.app import main

main()
