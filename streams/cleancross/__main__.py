from cleancross.cli import main

main(prog_name="cleancross")
