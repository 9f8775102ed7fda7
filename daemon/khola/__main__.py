from khola.cli.main import main

main()
