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
    add(
        "--mask",
        action="append",
        metavar="IMAGE",
        help="its non-zero places are the mediators (default: those where no subject has 0 or NaN)",
    )
    add(
        "--atlas",
        action="append",
        metavar="IMAGE",
        help="its regions are selected as groups; for connectomes, a table of name and network",
    )
    add(
        "--mesh",
        action="append",
        metavar="SURFACE",
        help="fsaverage5, or a surface file; repeat it, --mask and --atlas for a second hemisphere",
    )
    add(
        "--image-ids",
        metavar="FILE",
        help="the subject of each volume, in order: a list or a table",
    )
    add(
        "--row-order",
        action="store_true",
        help="match the mediators' files with the first table's rows by their order, not by ID",
    )


def refuse_idle_flags(arguments: Namespace) -> None:
    if arguments.method != "gkms":
        refuse(arguments, "atlas", when=f"with --method {arguments.method}")
    if arguments.row_order:
        refuse(arguments, "image_ids", when="with --row-order")
    if arguments.atlas is not None:
        refuse(arguments, "groups", when="with --atlas, whose regions are the groups")
