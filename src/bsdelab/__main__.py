from bsdelab.cli.main import main

main()
