from ptspice.cli.main import main

main()
