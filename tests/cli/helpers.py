from pathlib import Path

from xmvfif._cli.main import main

BASIC = "decompose in.nc --channels component"


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def call(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def assert_one_line(errors, message):
    assert errors.count("\n") == 1
    assert errors.startswith("xmvfif: error: ")
    assert message in errors
