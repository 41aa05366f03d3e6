"""`python -m ots_framework` is the `ots` command."""

from ots_framework.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
