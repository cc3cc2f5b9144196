from metasense_jax.cli.main import main

main()
