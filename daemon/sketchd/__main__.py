from sketchd.cli import main

main(prog_name="sketchd")
