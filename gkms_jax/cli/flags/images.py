"""Flags for mediators that are images or FreeSurfer measures."""

from argparse import ArgumentParser, Namespace

from gkms_jax.cli.flags.values import refuse


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("images").add_argument
    add(
        "--parcellation",
        metavar="NAME",
        help="in a FreeSurfer directory (default: aparc.a2009s, or else aparc)",
    )
    add("--mask", metavar="IMAGE", help="its non-zero voxels are the mediators")
    add("--atlas", metavar="IMAGE", help="its regions are selected as groups")
    add(
        "--image-ids",
        metavar="FILE",
        help="the subject of each volume, in order: a list or a table",
    )


def refuse_idle_flags(arguments: Namespace) -> None:
    if arguments.method != "gkms":
        refuse(arguments, "atlas", when=f"with --method {arguments.method}")
    if arguments.atlas is not None:
        refuse(arguments, "groups", when="with --atlas, whose regions are the groups")
