"""`python -m gkms_jax` is the `gkms` command."""

from gkms_jax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
