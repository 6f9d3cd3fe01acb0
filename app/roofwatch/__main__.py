from roofwatch.cli import main

main()
