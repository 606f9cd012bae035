from climrisk.cli import main

main()
